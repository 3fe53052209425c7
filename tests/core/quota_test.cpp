// What a pool that may not evict promises once it is full.
#include <algorithm>
#include <numeric>
#include <random>

#include "tests/core/store_suite.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using QuotaSpent = StoreTest;
INSTANTIATE_TEST_SUITE_P(Store, QuotaSpent,
                         ::testing::Combine(::testing::ValuesIn(Index::kNames),
                                            ::testing::Values(Method::syncs)),
                         StoreTest::name);

std::vector<std::size_t> shuffled_numbers(std::size_t count) {
  std::vector<std::size_t> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  std::ranges::shuffle(numbers, std::mt19937_64(test_seed()));
  return numbers;
}

/// The most segments that the cleaner has cleaned during any one request.
class LongestWait {
 public:
  explicit LongestWait(StoreRig& rig)
      : cleaned_(rig.store->cleaner().counters().segments_cleaned) {}

  template <typename Request>
  bool of(Request request) {
    const std::uint64_t before = cleaned_.value();
    const bool has_worked = request();
    segments = std::max(segments, cleaned_.value() - before);
    return has_worked;
  }

  std::uint64_t segments = 0;

 private:
  const Counter& cleaned_;
};

TEST_P(QuotaSpent, EveryItemCanBeTouchedAndOverwritten) {
  for (const std::size_t value_bytes : {0, 20, 1000, 1100, 30'000, 300'000}) {
    StoreRig rig(options(WhenFull::refuse, 128), clock);
    StoreUser user(rig);
    const std::size_t stored = fill_until_refused(user, 0, value_bytes);
    ASSERT_GE(stored, 4U);
    for (const std::size_t key : shuffled_numbers(stored)) {
      ASSERT_TRUE(user.touch(key_of(key), clock.now() + 100)) << value_bytes;
      ASSERT_TRUE(user.set(key_of(key), value_of(key + 1, value_bytes), kNever, 1)) << value_bytes;
    }
    EXPECT_EQ(count_present(user, 0, stored), stored);
    expect_sound(rig);
  }
}

TEST_P(QuotaSpent, ALargeValueAmongSmallOnesCanBeOverwrittenForEver) {
  StoreRig rig(options(WhenFull::refuse, 128), clock);
  StoreUser user(rig);
  ASSERT_TRUE(user.set("large", value_of(0, 200'000)));
  // Until nothing fits any more, so that no size is left to squeeze in.
  for (std::size_t key = 0; const std::size_t value_bytes : {20, 0}) {
    key += fill_until_refused(user, key, value_bytes);
  }
  // Its pieces leave deleted entries all over the index.
  for (std::size_t write = 1; write < 150; ++write) {
    ASSERT_TRUE(user.set("large", value_of(write, 200'000))) << write;
  }
  EXPECT_TRUE(user.set("large", "small"));
  EXPECT_GT(fill_until_refused(user, 1'000'000, 1000), 300U) << "its reserve is free again too";
}

TEST_P(QuotaSpent, OverwritesOfLargeValuesTakeTurns) {
  StoreRig rig(options(WhenFull::refuse, 1024), clock);
  StoreUser user(rig);
  const std::size_t stored = fill_until_refused(user, 0, 2'500'000);
  fill_until_refused(user, stored, 1000);
  const std::string value = value_of(9, 2'500'000);
  std::vector<PendingRequest> pending(stored);
  std::vector<bool> is_done(stored);
  for (int round = 0; std::ranges::count(is_done, false) > 0; ++round, rig.keep_house()) {
    ASSERT_LT(round, 20'000);
    for (std::size_t key = 0; key < stored; ++key) {
      if (is_done[key]) continue;
      const RequestStatus status =
          user.try_write(key_of(key), pending[key],
                         [&](LockedKey& locked) { return locked.put({.before = value}); });
      ASSERT_NE(status, RequestStatus::out_of_memory);
      is_done[key] = status == RequestStatus::done;
    }
  }
}

TEST_P(QuotaSpent, ADeleteMakesRoomAtOnce) {
  StoreRig rig(options(WhenFull::refuse, 256), clock);
  StoreUser user(rig);
  const std::size_t stored = fill_until_refused(user, 10'000, 100);
  for (std::size_t key = 10'000; key < 10'010; ++key) ASSERT_TRUE(user.erase(key_of(key)));
  EXPECT_GE(fill_until_refused(user, 10'000 + stored, 100), 9U);
  EXPECT_EQ(rig.store->stats().segments_cleaned, 0U);
}

TEST_P(QuotaSpent, APoolThatWasFilledByEvictingTakesOverwritesAndDeletes) {
  StoreRig rig(options(WhenFull::evict), clock);
  std::set<std::string> keys;
  {
    StoreUser user(rig);
    for (std::size_t key = 0; key < 10'000; ++key) user.set(key_of(key), value_of(key, 300));
    keys = user.list_keys();
  }
  rig.options.when_full = WhenFull::refuse;
  rig.reopen();
  StoreUser user(rig);
  for (const std::string& key : keys) ASSERT_TRUE(user.set(key, value_of(0, 300))) << key;
  for (const std::string& key : keys) ASSERT_TRUE(user.erase(key)) << key;
  EXPECT_GT(fill_until_refused(user, 0, 300), keys.size() * 3 / 4);
}

TEST_P(QuotaSpent, ALoweredLimitKeepsOutNewItemsOnly) {
  StoreRig rig(options(WhenFull::refuse, 128), clock);
  StoreUser user(rig);
  ASSERT_TRUE(user.set("large", value_of(0, 400'000)));
  const std::size_t stored = fill_until_refused(user, 0, 300);
  rig.store->catalog().set_limit(rig.pool->budget_bytes() / 4);
  for (std::size_t key = 0; key < stored / 2; ++key) ASSERT_TRUE(user.erase(key_of(key)));
  rig.settle();
  EXPECT_FALSE(user.set("new", "value"));
  EXPECT_TRUE(user.set("large", value_of(1, 400'000)));
  rig.store->catalog().set_limit(rig.pool->budget_bytes());
  EXPECT_TRUE(user.set("new", "value"));
}

/// The oldest part of the log has no garbage, so the pass that frees tombstones gains nothing
/// there.
void expect_short_waits_while_tombstones_pile_up(WhenFull when_full) {
  ManualClock clock;
  StoreRig rig({.when_full = when_full, .geometry = {kTinyPool.extent_bytes, 1024}}, clock);
  StoreUser user(rig);
  // Long keys make long tombstones.
  const auto long_key = [](std::size_t number) { return std::string(200, 'k') + key_of(number); };
  std::size_t end = 0;
  while ((when_full == WhenFull::refuse || end < 55'000) && user.set(long_key(end), "")) ++end;
  const std::size_t lasting = end * 3 / 4;

  LongestWait wait(rig);
  // A hundred more than come back, for the ends of segments that the new order leaves.
  std::size_t next_to_go = lasting;
  while (next_to_go < lasting + 100) ASSERT_TRUE(user.erase(long_key(next_to_go++)));
  for (std::size_t pair = 0; pair < 20'000; ++pair) {
    ASSERT_TRUE(wait.of([&] { return user.erase(long_key(next_to_go++)); })) << pair;
    ASSERT_TRUE(wait.of([&] { return user.set(long_key(end++), ""); })) << pair;
  }
  EXPECT_GT(rig.store->stats().bytes_copied, rig.pool->budget_bytes() / 2) << "there was no pass";
  EXPECT_LE(wait.segments, 128U);
}

TEST(Tombstones, MakeNoRequestWaitForAWholePassInAPoolThatRefuses) {
  expect_short_waits_while_tombstones_pile_up(WhenFull::refuse);
}

TEST(Tombstones, MakeNoRequestWaitForAWholePassInAPoolThatEvicts) {
  expect_short_waits_while_tombstones_pile_up(WhenFull::evict);
}

TEST(Quota, IsGrantedAfterARestartBeforeTheUsageIsKnown) {
  ManualClock clock;
  StoreRig rig({.when_full = WhenFull::refuse, .geometry = {kTinyPool.extent_bytes, 1024}}, clock);
  {
    StoreUser user(rig);
    const std::size_t stored = fill_until_refused(user, 0, 500);
    for (std::size_t key = 0; key < stored; key += 4) ASSERT_TRUE(user.erase(key_of(key)));
  }
  rig.reopen();
  EXPECT_TRUE(StoreUser(rig).set("new", value_of(0, 500)));
  EXPECT_FALSE(rig.store->stats().is_live_exact);
}

TEST(Quota, KeepsRoomToOverwriteAValueThatWasStoredJustBeforeACrash) {
  constexpr std::size_t kValueBytes = 900'000;
  ManualClock clock;
  StoreRig rig({.when_full = WhenFull::refuse, .geometry = {kTinyPool.extent_bytes, 1024}}, clock);
  rig.settle();
  ASSERT_TRUE(StoreUser(rig).set("large", value_of(0, kValueBytes)));
  rig.reopen();
  rig.store->cleaner().step(LogReading::pauses);
  ASSERT_FALSE(rig.store->stats().is_live_exact);
  EXPECT_GT(rig.store->catalog().quota().overwrite_reserve(), kValueBytes);
}

TEST(LargeValueSizes, RoundsUpByAtMostAnEighth) {
  for (std::size_t bytes = 1000; bytes < std::size_t{1} << 32; bytes += bytes / 37) {
    EXPECT_GE(LargeValueSizes::rounded_up(bytes), bytes);
    EXPECT_LE(LargeValueSizes::rounded_up(bytes), bytes + bytes / 8);
  }
}

}  // namespace
}  // namespace stillcached::testing
