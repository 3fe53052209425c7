#include <gtest/gtest.h>

#include "tests/crash/simulator/simulator.h"
#include "tests/crash/simulator/simulator_suite.h"

namespace stillcached::testing {
namespace {

Simulation simulation_of(std::string_view engine, Row row, WhenFull when_full,
                         std::size_t extents) {
  return {.rig = rig_options(engine, row, when_full, extents), .shape = {}};
}

/// Enough small keys to resize any engine, in a pool that keeps them all.
Simulation growing(std::string_view engine, Row row) {
  Simulation simulation = simulation_of(engine, row, WhenFull::refuse, 56);
  simulation.shape = {.key_count = 8500,
                      .small_value_bytes = 12,
                      .large_value_one_in = 1500,
                      .flush_all_one_in = SIZE_MAX};
  simulation.commands = 45'000;
  simulation.lives = 4;
  return simulation;
}

/// Few keys and many large values, so that the cleaner makes many full passes over the log.
Simulation churning(std::string_view engine, Row row, WhenFull when_full) {
  Simulation simulation = simulation_of(engine, row, when_full, 28);
  simulation.shape = {.key_count = when_full == WhenFull::evict ? 1500U : 500U,
                      .small_value_bytes = 300,
                      .large_value_one_in = 25,
                      .flush_all_one_in = 5000};
  simulation.commands = 12'000;
  simulation.lives = 8;
  return simulation;
}

class PowerCuts : public SimulatorTest {
 protected:
  static void simulate(Simulation simulation, std::vector<std::string> must_happen) {
    if (least_images() > 0) simulation.eagerness = 4;
    simulation.unbroken_run = least_images() > 0 ? 100 : 0;
    must_happen.insert(must_happen.end(), {"kills", "power cuts", "crashes in recovery", "rebuilt",
                                           "segments cleaned", "prefix sweeps"});
    if (Index::residence_of(engine()) == Residence::pool) must_happen.emplace_back("resumed");
    run_seeds(must_happen, [&](std::uint64_t seed) { return Simulator(simulation, seed).run(); });
  }
};

INSTANTIATE_TEST_SUITE_P(Simulated, PowerCuts, SimulatorTest::all(), SimulatorTest::name);

TEST_P(PowerCuts, LoseNothingWhileTheIndexGrows) {
  simulate(growing(engine(), row()), {"resizes", "bytes copied"});
}

TEST_P(PowerCuts, LoseNothingWhileTheCleanerCompacts) {
  simulate(churning(engine(), row(), WhenFull::refuse), {"bytes copied", "clean stops"});
}

TEST_P(PowerCuts, BringNothingBackWhileItemsAreEvicted) {
  simulate(churning(engine(), row(), WhenFull::evict), {"evictions"});
}

using PowerCutsWithATier = PowerCuts;
INSTANTIATE_TEST_SUITE_P(Simulated, PowerCutsWithATier, SimulatorTest::some_engines(),
                         SimulatorTest::name);

Simulation tiered(std::string_view engine, Row row, WhenFull when_full) {
  Simulation simulation = churning(engine, row, when_full);
  simulation.rig.tier.pages = when_full == WhenFull::evict ? 8 : 16;
  simulation.shape.key_count = when_full == WhenFull::evict ? 2000 : 1200;
  simulation.shape.small_value_bytes = 500;
  simulation.shape.flush_all_one_in = 12'000;
  return simulation;
}

TEST_P(PowerCutsWithATier, LoseNothingWhileValuesAreDemotedAndCompacted) {
  simulate(tiered(engine(), row(), WhenFull::refuse),
           {"demotions", "reads from the tier", "values compacted", "pages reclaimed"});
}

TEST_P(PowerCutsWithATier, BringNothingBackWhilePagesAreDropped) {
  simulate(tiered(engine(), row(), WhenFull::evict), {"demotions", "promotions", "pages dropped"});
}

using PowerCutsOnEbb = PowerCuts;
INSTANTIATE_TEST_SUITE_P(Simulated, PowerCutsOnEbb,
                         ::testing::Combine(::testing::Values(DashIndex::kName, PmapIndex::kName),
                                            ::testing::Values(Row::dax)),
                         SimulatorTest::name);

TEST_P(PowerCutsOnEbb, LoseNothingWhileTheIndexShrinks) {
  Simulation simulation = growing(engine(), row());
  simulation.shape.flush_all_one_in = 8000;
  simulate(simulation, {"resizes", "shrinks"});
}

struct Sabotage {
  std::string name;
  Row row;
  std::function<bool(const Call&, const Pool&)> is_dropped;

  friend std::ostream& operator<<(std::ostream& out, const Sabotage& sabotage) {
    return out << sabotage.name;
  }
};

std::vector<Sabotage> all_sabotage() {
  const auto flushes = [](const char* name, FlushKind kind) {
    return Sabotage{name, Row::dax, [kind](const Call& call, const Pool&) {
                      return call.type == Call::Type::flush && call.kind == kind;
                    }};
  };
  const auto syncs = [](const char* name, auto is_dropped) {
    return Sabotage{name, Row::always, is_dropped};
  };
  return {
      flushes("records", FlushKind::record),
      flushes("slots", FlushKind::slot),
      flushes("moved_slots", FlushKind::moved_slot),
      flushes("index_structure", FlushKind::index_structure),
      flushes("extent_table", FlushKind::extent_table),
      flushes("root", FlushKind::root),
      syncs("syncs_of_records",
            [](const Call& call, const Pool& pool) {
              return call.address >= pool.bytes_of(pool.first_extent()).data();
            }),
      syncs(
          "syncs_of_the_metadata",
          [](const Call& call, const Pool& pool) { return call.bytes == pool.metadata().size(); }),
      syncs("syncs_of_the_root",
            [](const Call& call, const Pool&) { return call.bytes == sizeof(PoolRoot); }),
      syncs("syncs_of_a_retirement",
            [](const Call& call, const Pool& pool) {
              return call.bytes == sizeof(ExtentEntry) &&
                     call.address < pool.bytes_of(pool.first_extent()).data();
            }),
  };
}

/// Each engine in the pool has cache-line flushes of its own. The others are the log's, which leans
/// on an index that survives in other ways than on one that does not.
std::vector<std::tuple<std::string_view, Sabotage>> sabotage_by_engine() {
  std::vector<std::tuple<std::string_view, Sabotage>> cases;
  for (const Sabotage& sabotage : all_sabotage()) {
    const bool hits_index = sabotage.name.ends_with("slots") || sabotage.name == "index_structure";
    for (const std::string_view engine : Index::kNames) {
      if (hits_index ? Index::residence_of(engine) == Residence::pool
                     : engine == Index::kNames.front() ||
                           (engine == Index::kNames.back() && sabotage.row == Row::dax)) {
        cases.emplace_back(engine, sabotage);
      }
    }
  }
  return cases;
}

/// In a child process, since what is left of a pool may break an invariant, which aborts.
class TeethDeathTest : public ::testing::TestWithParam<std::tuple<std::string_view, Sabotage>> {};

INSTANTIATE_TEST_SUITE_P(Simulated, TeethDeathTest, ::testing::ValuesIn(sabotage_by_engine()),
                         [](const auto& test) {
                           return case_name(std::get<0>(test.param)) + "_" +
                                  std::get<1>(test.param).name;
                         });

TEST_P(TeethDeathTest, TheSimulatorNoticesWhatIsLeftOut) {
  const auto& [engine, sabotage] = GetParam();
  const std::uint64_t first_seed = test_seed();
  const auto simulate = [&, engine = engine, sabotage = sabotage] {
    for (std::uint64_t seed = first_seed; seed < first_seed + 150; ++seed) {
      const bool needs_growth =
          sabotage.name == "moved_slots" || sabotage.name == "index_structure";
      Simulation simulation = needs_growth ? growing(engine, sabotage.row)
                                           : churning(engine, sabotage.row, WhenFull::refuse);
      simulation.sabotage = sabotage.is_dropped;
      simulation.lives *= 4;
      try {
        Simulator(simulation, seed).run();
      } catch (const std::exception& error) {
        die(std::string("noticed: ") + error.what());
      }
    }
  };
  EXPECT_DEATH(simulate(), "noticed: |broken invariant");
}

}  // namespace
}  // namespace stillcached::testing
