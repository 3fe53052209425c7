// Time across steps of the system's clock, and across outages.

#include "tests/core/store_suite.h"

namespace stillcached::testing {
namespace {

class Time : public ::testing::Test {
 protected:
  UnixTime now() { return rig.store->catalog().clock().now(); }
  UnixTime lead() { return rig.store->catalog().clock().read().lead(); }
  bool has(std::string_view key) { return StoreUser(rig).get(key).has_value(); }
  void set(std::string_view key, UnixTime ttl) { StoreUser(rig).set(key, "v", now() + ttl); }

  ManualClock clock;
  StoreRig rig{{.method = Method::syncs}, clock};
};

TEST_F(Time, AStepBackBringsNothingBackAndStretchesNoTtl) {
  set("brief", 5);
  set("longer", 10);
  clock.advance(5);
  ASSERT_FALSE(has("brief"));
  clock.step_to(clock.now() - 3600);
  EXPECT_FALSE(has("brief"));
  EXPECT_EQ(lead(), 3600U);
  clock.advance(4);
  EXPECT_TRUE(has("longer"));
  clock.advance(1);
  EXPECT_FALSE(has("longer"));
}

TEST_F(Time, AStepBackWhileNobodyLooksDoesNotHideTheTimeThatPassed) {
  set("brief", 50);
  clock.advance(60);
  clock.step_to(clock.now() - 30);
  EXPECT_FALSE(has("brief"));
}

TEST_F(Time, AStepBackDuringAnOutageBringsNothingBackAndLaterOutagesStillCount) {
  for (const bool rebuild : {false, true}) {
    set("brief", 5);
    set("longer", 100);
    clock.advance(5);
    ASSERT_FALSE(has("brief"));
    clock.step_to(clock.now() - 3600);
    rig.reopen(rebuild);
    EXPECT_FALSE(has("brief"));
    EXPECT_TRUE(has("longer"));
    clock.advance(95);
    rig.reopen(rebuild);
    EXPECT_FALSE(has("longer"));
  }
}

TEST_F(Time, AMachineThatBootsIn1970CountsItsOutageOnceItsClockIsSet) {
  const UnixTime stopped = now();
  set("brief", 50);
  set("longer", 500);
  clock.step_to(10);
  rig.reopen();
  EXPECT_EQ(now(), stopped);
  clock.step_to(stopped + 100);
  EXPECT_FALSE(has("brief"));
  EXPECT_TRUE(has("longer"));
  EXPECT_EQ(lead(), 0U);
}

TEST_F(Time, AClockThatComesAndGoesBetweenRunsDoesNotPutThePoolDecadesAhead) {
  const UnixTime start = now();
  for (const UnixTime time : {10U, start, 10U, start}) {
    clock.step_to(time);
    rig.reopen();
  }
  EXPECT_LE(lead(), 62U * 24 * 3600);
}

TEST_F(Time, AnOutageLongerThanAllowedEmptiesThePoolForGood) {
  rig.options.max_downtime = 60;
  for (const bool rebuild : {false, true}) {
    set("key", 100'000);
    // Running idle is no outage.
    clock.advance(1000);
    rig.keep_house();
    clock.advance(60);
    rig.reopen(rebuild);
    ASSERT_TRUE(has("key"));
    clock.advance(61);
    rig.reopen(rebuild);
    EXPECT_EQ(rig.store->start_kind(), StartKind::emptied);
    EXPECT_EQ(rig.settle().live.items, 0U);
    rig.reopen(true);
    EXPECT_FALSE(has("key"));
  }
}

TEST_F(Time, RecoveryIsPartOfTheOutage) {
  rig.options.max_downtime = 60;
  set("key", 100'000);
  clock.advance(60);
  rig.persistence.observer = [&](const ObservedPersistence::Call&) { clock.advance(1); };
  rig.reopen(true);
  EXPECT_FALSE(has("key"));
}

}  // namespace
}  // namespace stillcached::testing
