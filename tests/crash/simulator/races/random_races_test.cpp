#include "tests/crash/simulator/races/random_races.h"

#include "tests/crash/simulator/simulator_suite.h"

namespace stillcached::testing {
namespace {

class RacesAndCrashes : public SimulatorTest {
 protected:
  /// Few keys and many large values, so that the cleaner makes many full passes over the log.
  static RandomRaces churning(WhenFull when_full) {
    return {.rig = rig_options(engine(), row(), when_full, 32),
            .key_count = when_full == WhenFull::evict ? 800U : 250U,
            .small_value_bytes = 900,
            .large_value_one_in = 12,
            .flush_all_one_in = when_full == WhenFull::evict ? 8000U : 1500U,
            .flush_prefix_one_in = 300,
            .lives = 5,
            .commands_per_life = 2500};
  }

  /// Enough small keys to resize any engine, in a pool that keeps them all.
  static RandomRaces growing() {
    return {.rig = rig_options(engine(), row(), WhenFull::refuse, 64),
            .key_count = 12'000,
            .hot_key_one_in = 8,
            .small_value_bytes = 12,
            .large_value_one_in = 1500,
            .lives = 3,
            .commands_per_life = 9000,
            .crash_one_stall_in = 25};
  }

  static void simulate(const RandomRaces& races, std::vector<std::string> must_happen) {
    must_happen.insert(must_happen.end(), {"kills", "power cuts", "scans"});
    run_seeds(must_happen, [&](std::uint64_t seed) { return run_races(races, seed).events; });
  }
};

INSTANTIATE_TEST_SUITE_P(Scheduled, RacesAndCrashes, SimulatorTest::all(), SimulatorTest::name);

TEST_P(RacesAndCrashes, LoseNothingWhileTheIndexGrows) { simulate(growing(), {"resizes"}); }

TEST_P(RacesAndCrashes, LoseNothingWhileTheIndexIsReplaced) {
  RandomRaces races = growing();
  races.key_count = 2500;
  races.large_value_one_in = 200;
  races.flush_all_one_in = 12'000;
  races.false_refusal_one_in = 500;
  races.lives = 6;
  races.commands_per_life = 2500;
  simulate(races, {"index replacements", "crashes amid a replacement"});
}

TEST_P(RacesAndCrashes, LoseNothingWhileTheCleanerCompacts) {
  simulate(churning(WhenFull::refuse),
           {"bytes copied", "prefix sweeps", "crashes amid a cleaning and commands"});
}

TEST_P(RacesAndCrashes, BringNothingBackWhileItemsAreEvicted) {
  simulate(churning(WhenFull::evict),
           {"evictions", "prefix sweeps", "crashes amid a cleaning and commands"});
}

class RacesWithATier : public RacesAndCrashes {
 protected:
  static RandomRaces tiered(WhenFull when_full) {
    RandomRaces races = churning(when_full);
    races.rig.tier.pages = 8;
    races.key_count = when_full == WhenFull::evict ? 1200 : 700;
    races.flush_all_one_in = 10'000;
    races.flush_prefix_one_in = 1000;
    return races;
  }
};

INSTANTIATE_TEST_SUITE_P(Scheduled, RacesWithATier, SimulatorTest::some_engines(),
                         SimulatorTest::name);

TEST_P(RacesWithATier, LoseNothingWhileValuesAreDemotedAndCompacted) {
  simulate(tiered(WhenFull::refuse),
           {"demotions", "reads from the tier", "values compacted", "pages reclaimed"});
}

TEST_P(RacesWithATier, BringNothingBackWhilePagesAreDropped) {
  simulate(tiered(WhenFull::evict), {"demotions", "promotions", "pages dropped"});
}

TEST_P(RacesAndCrashes, AreReplayedByTheirSeed) {
  RandomRaces races = churning(WhenFull::evict);
  races.lives = 2;
  races.commands_per_life = 600;
  races.crash_one_stall_in = 50;
  const std::uint64_t seed = test_seed();
  const RaceResult first = run_races(races, seed);
  EXPECT_NE(run_races(races, seed + 1).trace, first.trace);
  const RaceResult again = run_races(races, seed);
  EXPECT_EQ(again.trace, first.trace);
  EXPECT_EQ(again.events, first.events);
  std::cout << "trace: " << first.trace << "\n";
}

}  // namespace
}  // namespace stillcached::testing
