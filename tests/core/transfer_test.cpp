#include "core/maintenance/transfer.h"

#include "tests/core/model.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

class Transfers : public StoreTest {
 protected:
  /// Leaves the copy open.
  Transferred transfer(StoreRig& source, const PoolGeometry& geometry, WhenFull when_full) {
    RigOptions wanted = source.options;
    wanted.geometry = geometry;
    target.emplace(StoreRig::NotOpened{}, wanted, clock, std::span<const std::byte>());
    target->page_cache.on_window = on_target_window;
    const Transferred counts =
        transfer_items(*source.store, *target->pool, clock, {.serving = {.when_full = when_full}});
    target->reopen();
    EXPECT_EQ(target->store->start_kind(), target->start_like(StartKind::after_clean_stop));
    return counts;
  }

  std::optional<StoreRig> target;
  std::function<void(PageCache::Bytes)> on_target_window;
};

INSTANTIATE_TEST_SUITE_P(Store, Transfers,
                         ::testing::Combine(::testing::ValuesIn(Index::kNames),
                                            ::testing::Values(Method::syncs)),
                         StoreTest::name);

TEST_P(Transfers, KeepEveryItemWithItsCasIdWhateverTheSizeOfExtents) {
  StoreRig source(options(WhenFull::refuse, 128), clock);
  Model model(test_seed(), clock, {.key_count = 9000});
  model.run(source, 20'000);
  // Large values become small ones, and then large ones again.
  EXPECT_EQ(transfer(source, {128 << 10, 40}, WhenFull::refuse).evicted, 0U);
  model.expect_matches(*target);
  StoreRig larger(target->options, clock, target->image(), true);
  model.run(larger, 3000);
  transfer(larger, source.options.geometry, WhenFull::refuse);
  model.expect_matches(*target);
  model.run(*target, 3000);
  expect_sound(*target);
}

TEST_P(Transfers, EvictTheOldestOnlyIfTheItemsDoNotFitOrElseRefuse) {
  constexpr std::size_t kKeys = 5000;
  StoreRig source(options(WhenFull::refuse, 256), clock);
  StoreUser user(source);
  for (std::size_t write = 0; write < 3 * kKeys; ++write) {
    user.set(key_of(write % kKeys), value_of(write, 170));
  }
  const std::size_t extent_bytes = kTinyPool.extent_bytes;
  EXPECT_EQ(transfer(source, {extent_bytes, 80}, WhenFull::evict).evicted, 0U);
  EXPECT_EQ(target->settle().live.items, kKeys);

  const Transferred counts = transfer(source, {extent_bytes, 40}, WhenFull::evict);
  EXPECT_EQ(counts.items, kKeys);
  EXPECT_EQ(StoreUser(*target).list_keys().size(), kKeys - counts.evicted);
  EXPECT_FALSE(StoreUser(*target).get(key_of(0)));
  EXPECT_EQ(StoreUser(*target).get(key_of(kKeys - 2000)), user.get(key_of(kKeys - 2000)));
  EXPECT_THROW(transfer(source, {extent_bytes, 40}, WhenFull::refuse), std::runtime_error);
}

TEST_P(Transfers, ToAFarSmallerPoolCopyOnlyWhatMayStayAndStillFillIt) {
  constexpr std::size_t kKeys = 8000;
  StoreRig source(options(WhenFull::evict, 512), clock);
  StoreUser user(source);
  for (std::size_t key = 0; key < kKeys; ++key) user.set(key_of(key), value_of(key, 400));
  // Neither of these newest items will take room in the copy.
  for (std::size_t key = kKeys; key < kKeys + 2000; ++key)
    user.set(key_of(key), value_of(key, 400), clock.now() + 1);
  user.set("too large", value_of(0, 900'000));
  clock.advance(1);

  std::size_t copied_bytes = 0;
  on_target_window = [&](PageCache::Bytes window) { copied_bytes += window.size(); };
  const Transferred counts = transfer(source, kTinyPool, WhenFull::evict);
  EXPECT_LT(copied_bytes, kTinyPool.budget_bytes() * 3 / 2);
  EXPECT_EQ(counts.items, kKeys + 1);
  const std::size_t kept = counts.items - counts.evicted;
  EXPECT_GT(kept * 400, kTinyPool.budget_bytes() * 2 / 3);
  StoreUser copy(*target);
  EXPECT_EQ(count_present(copy, kKeys - kept, kKeys), kept);
}

TEST_P(Transfers, KeepADelayedFlushAndTheLeadOfTheClock) {
  StoreRig source(options(), clock);
  StoreUser(source).set("key", "value");
  StoreUser(source).flush_all(clock.now() + 10);
  clock.step_to(clock.now() - 1000);
  transfer(source, kTinyPool, WhenFull::evict);
  clock.advance(9);
  EXPECT_TRUE(StoreUser(*target).get("key"));
  clock.advance(1);
  EXPECT_FALSE(StoreUser(*target).get("key"));
}

}  // namespace
}  // namespace stillcached::testing
