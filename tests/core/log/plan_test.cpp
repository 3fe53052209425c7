#include "core/cleaner/plan.h"

#include <gtest/gtest.h>

namespace stillcached {
namespace {

using Victims = std::vector<Victim>;

class CleaningPlan : public ::testing::Test {
 protected:
  static constexpr std::size_t kExtentBytes = 1000;

  CleaningPlan() { fill(kExtentBytes); }

  void fill(std::size_t live_bytes) {
    for (ExtentId extent = 0; extent < segments.size(); ++extent) set_live(extent, live_bytes);
  }
  void set_live(ExtentId extent, std::size_t bytes) {
    segments[extent] = {.extent = extent, .live_bytes = bytes, .gain_bytes = kExtentBytes - bytes};
  }
  Victims plan() const {
    SegmentTable table(segments.size());
    for (SegmentSummary segment : segments) {
      segment.opened_era = segment.extent + 1;
      table.set(segment.extent, segment);
    }
    return plan_cleaning(table, situation);
  }

  std::vector<SegmentSummary> segments{100};
  Situation situation = {.extent_bytes = kExtentBytes, .is_short_of_space = true};
};

TEST_F(CleaningPlan, WithSpaceToSpareTakesOnlyWhatIsNearlyFree) {
  situation.is_short_of_space = false;
  set_live(5, 200);
  EXPECT_EQ(plan(), Victims{});
  set_live(6, 10);
  EXPECT_EQ(plan(), (Victims{{6, false}}));
}

TEST_F(CleaningPlan, EvictsTheOldestOnlyWhenNoSegmentIsCheapAndThePoolIsCrowded) {
  EXPECT_EQ(plan(), (Victims{{0, true}}));
  set_live(40, 700);
  EXPECT_EQ(plan(), (Victims{{40, false}}));
  fill(880);
  set_live(41, 850);
  EXPECT_EQ(plan(), (Victims{{41, false}}));
}

TEST_F(CleaningPlan, MovesTheItemsOfASlowOpenSegmentRatherThanEvictThem) {
  segments[30].is_open = true;
  EXPECT_EQ(plan(), (Victims{{30, false}}));
}

TEST_F(CleaningPlan, EvictsNothingBeforeTheUsageScanHasASample) {
  for (ExtentId extent = 0; extent < 90; ++extent) segments[extent] = {extent, true, false, false};
  EXPECT_EQ(plan(), Victims{});
  for (ExtentId extent = 50; extent < 90; ++extent) set_live(extent, kExtentBytes);
  EXPECT_EQ(plan(), (Victims{{0, true}}));
}

TEST_F(CleaningPlan, WithoutEvictionScrapesOnlyForThoseWhoStarve) {
  situation.may_evict = false;
  set_live(7, 999);
  EXPECT_EQ(plan(), Victims{});
  situation.is_starved = true;
  EXPECT_EQ(plan(), (Victims{{7, false}}));
}

TEST_F(CleaningPlan, RewritesTheOldestWhenTombstonesPileUp) {
  situation.may_evict = false;
  segments[98] = {.extent = 98, .holds_items = false, .tombstone_bytes = kExtentBytes};
  EXPECT_EQ(plan(), (Victims{{0, false}}));
}

TEST_F(CleaningPlan, StartsThatPassBeforeWritersRunShort) {
  for (ExtentId extent = 80; extent < 100; ++extent) {
    segments[extent] = {.extent = extent, .tombstone_bytes = kExtentBytes};
  }
  situation.is_short_of_space = false;
  situation.free_bytes = 21 * kExtentBytes;
  EXPECT_EQ(plan(), Victims{});
  situation.free_bytes = 19 * kExtentBytes;
  EXPECT_EQ(plan(), (Victims{{0, false}}));
}

TEST_F(CleaningPlan, StartsAFullPassForTheQuotaThoughThereIsSpaceToSpare) {
  situation = {.extent_bytes = kExtentBytes, .may_evict = false, .wants_full_pass = true};
  EXPECT_EQ(plan(), (Victims{{0, false}}));
}

TEST_F(CleaningPlan, PausesAFullPassForWritersOnlyIfThatWinsSomething) {
  situation.may_evict = false;
  situation.wants_full_pass = true;
  situation.full_pass_must_pause = true;
  EXPECT_EQ(plan(), (Victims{{0, false}}));
  set_live(7, 950);
  EXPECT_EQ(plan(), (Victims{{7, false}}));
  situation.full_pass_must_pause = false;
  EXPECT_EQ(plan(), (Victims{{0, false}}));
}

TEST_F(CleaningPlan, EvictsForAFullIndexThoughThereIsSpaceToSpare) {
  situation.is_short_of_space = false;
  situation.is_index_full = true;
  EXPECT_EQ(plan(), (Victims{{0, true}}));
  situation.may_evict = false;
  EXPECT_EQ(plan(), Victims{});
}

}  // namespace
}  // namespace stillcached
