/// Compaction while the log has no room for the stubs of its copies.
#include "core/cleaner/page_reclaimer.h"
#include "tests/core/tier/tier_suite.h"

namespace stillcached::testing {
namespace {

/// A full tier in which every second value is dead, and a reclaimer that the test steps itself.
class TierCompaction : public TierTest {
 protected:
  TierCompaction() {
    StoreUser user(rig);
    keys = fill_until_refused(user, 0, kValueBytes);
    rig.store->cleaner().close();
    for (std::size_t key = 0; key < keys; key += 2) EXPECT_TRUE(user.erase(key_of(key)));
    catalog.log().seal();
    while (const std::optional<ExtentId> extent = catalog.free_extents().take(Claim::tombstones))
      withheld.push_back(*extent);
  }

  void give_room_and_finish() {
    for (const ExtentId extent : withheld) catalog.free_extents().give_back(extent);
    EXPECT_EQ(reclaimer.make_room(/*is_counted=*/true), PageReclaimer::Room::made);
    EXPECT_EQ(count_right(rig, 0, keys), keys / 2);
    EXPECT_EQ(counters(rig).lost_items.value(), 0U);
  }

  StoreRig rig{tiered(WhenFull::refuse), clock};
  Catalog& catalog = rig.store->catalog();
  EpochParticipant participant{catalog.epochs()};
  CleanerCounters cleaner_counters;
  TierWriter writer{*rig.store->tier(), catalog.clock()};
  PageReclaimer reclaimer{catalog, participant, cleaner_counters, *rig.store->tier(), writer};
  std::size_t keys = 0;
  std::vector<ExtentId> withheld;
};

INSTANTIATE_TEST_SUITE_P(Store, TierCompaction, TierTest::default_engine(), StoreTest::name);

TEST_P(TierCompaction, CopiesThatWaitForTheirStubsAreNotMadeAgain) {
  const std::uint64_t before = counters(rig).bytes_written.value();
  EXPECT_FALSE(reclaimer.step(/*is_counted=*/true));
  const std::uint64_t after_first_step = counters(rig).bytes_written.value();
  ASSERT_GT(after_first_step, before);
  for (int step = 0; step < 3; ++step) EXPECT_FALSE(reclaimer.step(/*is_counted=*/true));
  EXPECT_EQ(counters(rig).bytes_written.value(), after_first_step);
  give_room_and_finish();
}

TEST_P(TierCompaction, CopiesThatWaitInAPageThatIsClosedGetNoStubsOnceItIsWrittenAgain) {
  EXPECT_FALSE(reclaimer.step(/*is_counted=*/true));
  // As a failed write does.
  writer.close_page();
  give_room_and_finish();
}

}  // namespace
}  // namespace stillcached::testing
