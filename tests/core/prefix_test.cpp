#include "tests/core/store_suite.h"

namespace stillcached::testing {
namespace {

using Prefixes = StoreTest;
INSTANTIATE_TEST_SUITE_P(Store, Prefixes, StoreTest::all(), StoreTest::name);

std::size_t rule_count(StoreRig& rig) { return rig.store->catalog().prefix_rules().count(); }

TEST_P(Prefixes, AFlushHidesItsKeysAtOnceAndAfterAnyStartBeforeAndAfterTheSweep) {
  StoreRig rig(options(), clock);
  const std::string longest(kMaxKeyBytes, 'k');
  {
    StoreUser user(rig);
    for (const char* key : {"a", "a:", "a:1", "a:2", "b:1"}) user.set(key, "old");
    user.set("a:1", "older ones lie in the log");
    user.set("a:large", value_of(1, 30'000));
    user.set(longest, "old");
    user.flush_prefix("a:");
    user.flush_prefix(longest);
    user.set("a:2", "new");
  }
  const auto expect_flushed = [&](StoreRig& opened) {
    StoreUser user(opened);
    EXPECT_EQ(user.list_keys(), (std::set<std::string>{"a", "a:2", "b:1"}));
    EXPECT_FALSE(user.get("a:") || user.get("a:1") || user.get("a:large") || user.get(longest));
    EXPECT_EQ(user.get("a:2")->value, "new");
  };
  for (const std::size_t rules : {2, 0}) {
    ASSERT_EQ(rule_count(rig), rules);
    expect_flushed(rig);
    for (const bool rebuild : {false, true}) {
      StoreRig restarted(options(), clock, rig.image(), rebuild);
      expect_flushed(restarted);
    }
    expect_sound(rig);
    EXPECT_EQ(rig.store->stats().live.items, 3U);
    EXPECT_LT(rig.store->stats().live.bytes, 200U);
  }
}

TEST_P(Prefixes, MoreFlushesThanThereAreRulesWaitForTheSweep) {
  constexpr std::size_t kFlushes = 5000;
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  for (std::size_t number = 0; number < 2 * kFlushes; ++number) user.set(key_of(number) + ":", "");
  for (std::size_t number = 0; number < kFlushes; ++number)
    user.flush_prefix(key_of(2 * number) + ":");
  EXPECT_GE(rig.store->cleaner().counters().prefix_sweeps.value(), 3U);
  for (std::size_t number = 0; number < 2 * kFlushes; ++number) {
    ASSERT_EQ(user.get(key_of(number) + ":").has_value(), number % 2 == 1) << number;
  }
}

TEST_P(Prefixes, AFlushMakesRoomInAPoolThatMayNotEvict) {
  StoreRig rig(options(WhenFull::refuse), clock);
  StoreUser user(rig);
  std::size_t stored = 0;
  while (user.set(key_of(stored), value_of(stored, 500))) ++stored;
  user.flush_prefix("nothing has this");
  EXPECT_FALSE(user.set("other", value_of(0, 500)));
  user.flush_prefix("key:");
  for (std::size_t number = 0; number < stored * 9 / 10; ++number) {
    ASSERT_TRUE(user.set("new" + key_of(number), value_of(number, 500))) << number;
  }
}

}  // namespace
}  // namespace stillcached::testing
