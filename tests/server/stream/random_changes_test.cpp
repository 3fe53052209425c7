// Random changes, with the steps of the link's two ends in a random order between them.

#include "tests/server/stream/random_changes.h"

#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

struct Shapes {
  const char* name;
  RigOptions primary;
  RigOptions replica;
};

class RandomStream : public ::testing::TestWithParam<Shapes> {};

INSTANTIATE_TEST_SUITE_P(Pair, RandomStream,
                         ::testing::Values(Shapes{"evicting",
                                                  pool_of(48),
                                                  {.engine = "clevel", .geometry = {64 << 10, 96}}},
                                           Shapes{"tier_on_primary", pool_of(40, 12), pool_of(384)},
                                           Shapes{"tier_on_both", pool_of(48, 12),
                                                  pool_of(64, 256)}),
                         [](const auto& each) { return each.param.name; });

TEST_P(RandomStream, LeavesBothWithTheSameItems) {
  constexpr std::size_t kKeys = 1500;
  const std::uint64_t seed = test_seed();
  PairRig pair(GetParam().primary, GetParam().replica);
  RandomChanges changes(pair.primary, seed, kKeys);
  std::size_t compared_items = 0;
  std::size_t interrupted_walks = 0;
  pair.connect();
  for (std::uint64_t round = 0; round < 20 * number_from_environment("STILLCACHED_ROUNDS", 1);
       ++round) {
    for (int step = 0; step < 60; ++step) {
      for (std::size_t left = changes.below(30); left > 0; --left) changes.change_one();
      if (changes.below(2) == 0) pair.step_primary(changes.below(4000));
      if (changes.below(2) == 0) pair.step_replica(changes.below(150'000));
      if (changes.below(30) == 0) pair.advance_clocks(1);
      if (changes.below(60) != 0) continue;
      interrupted_walks += pair.is_copied ? 0 : 1;
      pair.disconnect();
      pair.replica.reopen(/*rebuild=*/changes.below(2) == 0);
      // As a deposed primary has.
      RandomChanges own(pair.replica, seed + round, kKeys);
      for (std::size_t left = changes.below(100); left > 0; --left) own.change_one();
      pair.connect();
    }
    compared_items += pair.expect_same_items();
    ASSERT_FALSE(HasFailure()) << "in round " << round;
  }
  EXPECT_GT(compared_items, 1000U);
  EXPECT_GT(interrupted_walks, 0U);
  EXPECT_GT(pair.primary.store->evictions(), 0U);
  pair.disconnect();
  expect_sound(pair.replica);
}

}  // namespace
}  // namespace stillcached::testing
