// A fresh engine takes the place of one that is nearly empty, or crowded at one end.
#include <cstring>

#include "tests/core/model.h"
#include "tests/support/power_cut.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using Replacement = StoreTest;
INSTANTIATE_TEST_SUITE_P(Store, Replacement,
                         ::testing::Combine(::testing::ValuesIn(Index::kNames),
                                            ::testing::Values(Method::cache_lines)),
                         StoreTest::name);

using ReplacementInPool = StoreTest;
INSTANTIATE_TEST_SUITE_P(Store, ReplacementInPool,
                         ::testing::Combine(::testing::Values("dash", "clevel", "dash-lh", "pmap"),
                                            ::testing::Values(Method::cache_lines)),
                         StoreTest::name);

std::size_t bytes_of_index(const StoreStats& stats) {
  return stats.index_bytes + stats.index.memory_bytes;
}

/// Whether or not the cleaner would.
void begin_replacement(StoreRig& rig) {
  Catalog& catalog = rig.store->catalog();
  ASSERT_TRUE(catalog.index().begin_replacement(*catalog.log().eras().advance()));
}

std::vector<std::string> keys_in_order_of_scan(StoreUser& user) {
  std::vector<std::string> keys;
  for (std::optional cursor = IndexCursor(); cursor;) {
    cursor = Batch(user.session).scan(*cursor, [&](const Key& key, const Item&) {
      keys.emplace_back(key.bytes);
    });
  }
  return keys;
}

TEST_P(Replacement, GivesBackTheRoomOfSmallItemsThatLargeOnesHaveEvicted) {
  StoreRig rig(options(WhenFull::evict, 256), clock);
  StoreUser user(rig);
  for (std::size_t key = 0; key < 150'000; ++key) ASSERT_TRUE(user.set(key_of(key), ""));
  const std::size_t full_bytes = bytes_of_index(rig.settle());
  for (std::size_t key = 0; key < 6000; ++key)
    ASSERT_TRUE(user.set(key_of(key), value_of(key, 900)));
  EXPECT_LT(bytes_of_index(rig.settle()), full_bytes / 3);
  EXPECT_EQ(count_present(user, 5000, 6000), 1000U);
  expect_sound(rig);
}

TEST_P(Replacement, LetsACacheThatWasCleanedUpInTheOrderOfAScanFillAgainWithoutLoss) {
  for (const WhenFull when_full : {WhenFull::evict, WhenFull::refuse}) {
    for (const std::size_t percent_deleted : {50, 70, 90}) {
      StoreRig rig(options(when_full, 384), clock);
      StoreUser user(rig);
      constexpr std::size_t kKeys = 40'000;
      for (std::size_t key = 0; key < kKeys; ++key) ASSERT_TRUE(user.set(key_of(key), ""));
      rig.settle();
      const std::vector<std::string> keys = keys_in_order_of_scan(user);
      const std::size_t deleted = kKeys * percent_deleted / 100;
      for (std::size_t key = 0; key < deleted; ++key) ASSERT_TRUE(user.erase(keys[key]));
      for (std::size_t key = kKeys; key < kKeys + deleted; ++key) {
        ASSERT_TRUE(user.set(key_of(key), "")) << percent_deleted << "%, " << key;
      }
      EXPECT_EQ(rig.settle().live.items, kKeys) << percent_deleted;
      expect_sound(rig);
    }
  }
}

TEST_P(Replacement, IsUnseenByRequestsAndSurvivesRestarts) {
  StoreRig rig(options(WhenFull::refuse, 192), clock);
  Model model(test_seed(), clock, {.key_count = 8000});
  model.run(rig, 15'000);
  // Both roots take their turn, and the first is used again.
  for (const bool stops_cleanly : {false, true, false}) {
    rig.settle();
    begin_replacement(rig);
    model.run(rig, 100);
    if (stops_cleanly) rig.store->close();
    rig.reopen();
    EXPECT_EQ(rig.store->start_kind(),
              rig.start_like(stops_cleanly ? StartKind::after_clean_stop : StartKind::after_crash));
    ASSERT_EQ(index_detail(rig, "replacing"), rig.has_index_in_pool() ? 1U : 0U);
    EXPECT_EQ(compare_index_with_log(rig.store->catalog(), {}).faults, std::vector<std::string>{});
    model.run(rig, 3000);
    model.expect_matches(rig);
    expect_sound(rig);
    EXPECT_EQ(index_detail(rig, "replacing"), 0U);
  }
}

TEST_P(Replacement, HidesNoKeyFromAScan) {
  StoreRig rig(options(WhenFull::evict, 128), clock);
  StoreUser user(rig);
  constexpr std::size_t kKeys = 10'000;
  for (std::size_t key = 0; key < kKeys; ++key) user.set(key_of(key), "");
  // From a scan that outruns the moves to one that several replacements overtake.
  for (const int steps_per_part : {0, 1, 3, 100}) {
    int replacements = 0;
    const auto between_parts = [&] {
      if (index_detail(rig, "replacing") == 0 && replacements++ < 3) begin_replacement(rig);
      for (int step = 0; step < steps_per_part; ++step) rig.keep_house();
    };
    EXPECT_EQ(user.list_keys(between_parts).size(), kKeys);
    rig.settle();
  }
}

TEST_P(ReplacementInPool, LosesNothingToAPowerCutAtAnyFence) {
  StoreRig rig(options(WhenFull::evict, 32), clock);
  constexpr std::size_t kKeys = 60;
  {
    StoreUser user(rig);
    for (std::size_t key = 0; key < kKeys; ++key) user.set(key_of(key), "old");
  }
  PowerCutRecorder recorder(rig.image());
  std::uint64_t seed = test_seed();
  std::size_t cuts_amid_moves = 0;
  rig.persistence.observer = [&](const ObservedPersistence::Call& call) {
    if (call.type == ObservedPersistence::Call::Type::fence && !HasFailure()) {
      StoreRig cut(rig.options, clock, recorder.cut(++seed, 0.5));
      ASSERT_EQ(cut.store->start_kind(), StartKind::after_crash);
      cuts_amid_moves += index_detail(cut, "replacing");
      StoreUser user(cut);
      ASSERT_EQ(count_present(user, 0, kKeys), kKeys);
      // A copy that was left in the other engine would outlive these.
      for (std::size_t key = 0; key < kKeys; ++key) user.set(key_of(key), "new");
      for (std::size_t key = 0; key < kKeys; ++key) user.erase(key_of(key));
      ASSERT_EQ(count_present(user, 0, kKeys), 0U);
      expect_sound(cut);
    }
    recorder.record(call);
  };
  for (int replacement = 0; replacement < 2; ++replacement) {
    begin_replacement(rig);
    rig.settle();
  }
  EXPECT_GT(cuts_amid_moves, 2 * kKeys);
}

TEST_P(ReplacementInPool, IsCalledOffIfThereIsNoRoomForAnEngine) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  user.set("key", "value");
  FreeExtents& free_extents = rig.store->catalog().free_extents();
  std::vector<ExtentId> taken;
  while (const std::optional<ExtentId> extent = free_extents.take(Claim::index)) {
    taken.push_back(*extent);
  }
  // Only clevel needs more than one, and it is left with a part of an engine.
  if (rig.options.engine == "clevel") {
    free_extents.give_back(taken.back());
    taken.pop_back();
  }
  const std::size_t index_bytes = rig.store->stats().index_bytes;
  EXPECT_FALSE(rig.store->catalog().index().begin_replacement(1000));
  for (const ExtentId extent : taken) free_extents.give_back(extent);
  EXPECT_TRUE(user.set("other", "value"));
  EXPECT_EQ(rig.settle().index_bytes, index_bytes);
  expect_sound(rig);
}

TEST_P(Replacement, KeysOfOneHashAreRefusedAndEvictNothing) {
  // XXH3 multiplies two words of a key, each XORed with its secret and the seed. If one of them
  // comes out as zero, the other does not count.
  RigOptions known_seed = options();
  known_seed.hash_seed = 0;
  StoreRig rig(known_seed, clock);
  StoreUser user(rig);
  for (std::size_t key = 0; key < 1000; ++key) user.set(key_of(key), "");
  std::string twin(32, 'x');
  std::memcpy(twin.data(), XXH3_kSecret, sizeof(std::uint64_t));
  std::uint64_t twins = 0;
  do {
    ASSERT_LT(++twins, 1000U);
    std::memcpy(&twin[sizeof(twins)], &twins, sizeof(twins));
  } while (user.set(twin, ""));
  EXPECT_EQ(rig.settle().live.items, 1000 + twins - 1);
}

}  // namespace
}  // namespace stillcached::testing
