#include "core/cleaner/survey.h"

#include <algorithm>
#include <functional>

#include "tests/core/model.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

/// Compares the table that the cleaner keeps with a summary of every segment that is made afresh.
void expect_agrees_with_recount(StoreRig& rig) {
  Catalog& catalog = rig.store->catalog();
  const UnixTime now = catalog.clock().now();
  const SegmentTable& table = rig.store->cleaner().surveyor().update(now);

  const std::vector<ExtentId> extents = catalog.segments().list();
  SegmentTotals totals = {.segments = extents.size()};
  std::vector<SegmentSummary> gainful;
  std::vector<ExtentId> with_items;
  std::optional<ExtentId> old_and_open;
  for (std::size_t rank = 0; rank < extents.size(); ++rank) {
    const SegmentSummary summary = summarize(catalog, extents[rank], now);
    ASSERT_TRUE(table.find(summary.extent) == summary) << "extent " << summary.extent;
    totals.uncounted_segments += summary.is_counted ? 0 : 1;
    totals.segments_covered_by_flush_all += summary.is_covered_by_flush_all ? 1 : 0;
    totals.segments_awaiting_usage_scan += summary.awaits_usage_scan ? 1 : 0;
    totals.sampled_segments += summary.is_counted && !summary.is_open ? 1 : 0;
    totals.sampled_live_bytes += summary.is_open ? 0 : summary.live_bytes;
    totals.tombstone_bytes += summary.tombstone_bytes;
    totals.gain_bytes += summary.gain_bytes;
    totals.packing_risk_bytes += summary.packing_risk_bytes;
    totals.index_entries += summary.index_entries;
    if (!summary.is_open && summary.gain_bytes > 0) gainful.push_back(summary);
    if (!summary.holds_items) continue;
    with_items.push_back(summary.extent);
    if (!old_and_open && summary.is_open && rank < extents.size() / 2)
      old_and_open = summary.extent;
  }
  EXPECT_TRUE(table.totals() == totals);
  EXPECT_EQ(table.oldest_with_items(SIZE_MAX), with_items);
  EXPECT_EQ(table.open_with_items_in_older_half(), old_and_open);

  std::ranges::stable_sort(gainful, std::greater(), &SegmentSummary::gain_bytes);
  std::vector<ExtentId> by_gain(gainful.size());
  std::ranges::transform(gainful, by_gain.begin(), &SegmentSummary::extent);
  EXPECT_EQ(table.sealed_with_most_gain(SIZE_MAX, 1), by_gain);
}

class Surveys : public ::testing::TestWithParam<WhenFull> {
 protected:
  ManualClock clock;
};

TEST_P(Surveys, TheRunningTotalsAgreeWithARecountThroughRandomCommands) {
  const bool evicts = GetParam() == WhenFull::evict;
  StoreRig rig({.when_full = GetParam(), .geometry = {kTinyPool.extent_bytes, evicts ? 40U : 150U}},
               clock);
  Model model(test_seed(), clock, {.key_count = 9000, .may_lose_items = evicts});
  std::uint64_t segments_cleaned = 0;
  for (int check = 1; check <= 1200 && !HasFailure(); ++check) {
    model.run(rig, 100);
    if (check == 700) model.flush_all(rig);
    if (check == 900) rig.store->rebuild_index();
    if (check % 500 == 0) {
      segments_cleaned += rig.store->stats().segments_cleaned;
      rig.reopen();
    }
    expect_agrees_with_recount(rig);
  }
  model.outlive_ttls();
  expect_agrees_with_recount(rig);
  EXPECT_GT(segments_cleaned, 50U);
}

TEST_P(Surveys, AnUpdateReadsOnlyTheSegmentsThatMayHaveChanged) {
  StoreRig rig({.when_full = GetParam(), .geometry = {kTinyPool.extent_bytes, 600}}, clock);
  StoreUser user(rig);
  for (std::size_t key = 0; rig.store->catalog().segments().list().size() < 300; ++key) {
    ASSERT_TRUE(user.set(key_of(key), value_of(key, 900)));
  }
  rig.settle();
  const Surveyor& surveyor = rig.store->cleaner().surveyor();
  const std::uint64_t before = surveyor.segments_summarized();
  ASSERT_TRUE(user.erase(key_of(2000)));
  rig.keep_house();
  EXPECT_LT(surveyor.segments_summarized() - before, 20U);
  expect_agrees_with_recount(rig);
}

INSTANTIATE_TEST_SUITE_P(, Surveys, ::testing::Values(WhenFull::evict, WhenFull::refuse),
                         [](const auto& tested) {
                           return tested.param == WhenFull::evict ? "evict" : "refuse";
                         });

TEST(ChangedSegments, GivesEachNotedExtentOnceAcrossGroupsAndRegions) {
  constexpr ExtentId kExtents = 10'000;
  ChangedSegments changes(kExtents);
  std::vector<ChangedSegments::Flag> flags(kExtents);
  const auto take = [&] {
    std::vector<ExtentId> taken;
    changes.take([&](ExtentId extent) -> auto& { return flags[extent]; },
                 [&](ExtentId extent) { taken.push_back(extent); });
    return taken;
  };
  const std::vector<ExtentId> noted = {0, 63, 64, 4095, 4096, 8191, kExtents - 1};
  for (const ExtentId extent : noted) changes.note(extent, flags[extent]);
  changes.note(64, flags[64]);
  EXPECT_EQ(take(), noted);
  EXPECT_EQ(take(), std::vector<ExtentId>{});
}

}  // namespace
}  // namespace stillcached::testing
