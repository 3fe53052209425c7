/// Rules of the tier that take a certain order of commands, cleanings and crashes, and no race.
#include "tests/core/tier/tier_suite.h"
#include "tests/support/disk_recorder.h"

namespace stillcached::testing {
namespace {

class TierRules : public TierTest {
 protected:
  static void compact_segment_of(StoreRig& rig, std::string_view key) {
    const ExtentId extent = rig.pool->extent_of(record_of(rig, key).start() - rig.pool->at(0));
    rig.pool->entry(extent).set_cleaning(Cleaning::compacting);
    rig.store->catalog().segments().note_changed(extent);
    rig.settle();
  }

  static bool was_read(StoreRig& rig, std::string_view key) {
    Catalog& catalog = rig.store->catalog();
    return catalog.access_levels().was_read(catalog.find_item(catalog.key(key)));
  }
};

INSTANTIATE_TEST_SUITE_P(Store, TierRules, TierTest::default_engine(), StoreTest::name);

TEST_P(TierRules, AStubIsANewerRecordOfTheSameItem) {
  StoreRig rig(tiered(), clock);
  StoreUser(rig).set("key", value_of(0, 3000), clock.now() + 100, 7);
  const std::optional<Stored> before = StoreUser(rig).get("key");
  const Sequence sequence = record_of(rig, "key").sequence();
  demote_all(rig);
  EXPECT_TRUE(is_in_tier(rig, "key"));
  EXPECT_GT(record_of(rig, "key").sequence(), sequence);
  EXPECT_EQ(StoreUser(rig).get("key"), before);
}

TEST_P(TierRules, ADroppedStubIsAMissThatStillHidesAnOlderVersion) {
  StoreRig rig(tiered(), clock);
  StoreUser user(rig);
  // Too small to be demoted, and enough of them to keep the cleaner away from their segment.
  store(rig, 0, 100, 50);
  rig.store->catalog().log().seal();
  user.set(key_of(0), value_of(1, kValueBytes));
  rig.store->set_tier_policy({.least_value_bytes = 512, .most_age_seconds = 0});
  rig.settle();
  rig.store->cleaner().close();
  const PageId page = record_of(rig, key_of(0)).stub().page();
  rig.store->catalog().tier_pages().free(page);
  while (rig.store->catalog().tier_pages().state(page).opening == 0) {
    rig.store->cleaner().close();
    user.set("next", value_of(2, kValueBytes));
    ASSERT_EQ(rig.settle().live.items, 100U);
  }
  EXPECT_FALSE(user.list_keys().contains(key_of(0)));

  compact_segment_of(rig, key_of(0));
  StoreRig rebuilt(rig.options, clock, rig.image(), /*rebuild=*/true);
  EXPECT_FALSE(StoreUser(rebuilt).get(key_of(0)));
}

TEST_P(TierRules, NoPageIsTakenForDeadBeforeTheLogIsCounted) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 2000);
  rig.reopen();
  rig.settle();
  EXPECT_EQ(count_right(rig, 0, 2000), 2000U);
}

TEST_P(TierRules, CompactionTakesNoOldCopyOfAKeyForTheLiveOne) {
  StoreRig rig(tiered(WhenFull::refuse, 8), clock);
  StoreUser user(rig);
  for (std::size_t key = 0; key < 60; ++key) {
    // The last version is the right one, and most often shares its page with earlier ones.
    for (const std::size_t version : {key + 4, key + 3, key + 2, key + 1, key}) {
      user.set(key_of(key), value_of(version, kValueBytes));
      demote_all(rig);
      ASSERT_TRUE(user.get(key_of(key)).value().value == value_of(version, kValueBytes)) << key;
    }
  }
  EXPECT_GT(counters(rig).compacted_items.value(), 20U);
  EXPECT_EQ(count_right(rig, 0, 60), 60U);
}

TEST_P(TierRules, NoEntryGoesIntoAPageThatIsTooSmallForIt) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 1500);
  const TierFileSpec first = rig.store->tier()->file(0).spec();
  const TierFileSpec second = {
      .id = 2, .page_bytes = 2 * kTierBlockBytes, .page_count = 8, .path = "second"};
  const AnonymousMemory second_file(second.page_bytes * second.page_count);
  rig.options.tier.pages = 0;
  rig.reopen();
  rig.store->open_tier(
      {{0, first, rig.tier_device},
       {std::nullopt, second,
        std::make_shared<SimulatedTierDevice>(second_file.bytes(), rig.persistence)}},
      {});
  const auto file_for = [&](std::size_t value_bytes) {
    const std::string value(value_bytes, 'v');
    const std::string_view part = value;
    TierWriter writer(*rig.store->tier(), rig.store->catalog().clock());
    return writer.append("key", {&part, 1}, TierWriter::Purpose::compaction).value().page().file;
  };
  EXPECT_EQ(file_for(5000), 0U);
  EXPECT_EQ(file_for(4000), 1U);
}

TEST_P(TierRules, AFailedReadOfAnEarlierStubIsNotHeldAgainstTheItem) {
  StoreRig rig(tiered(), clock);
  StoreUser user(rig);
  user.set("key", value_of(0, kValueBytes));
  demote_all(rig);
  PendingRequest pending;
  const auto fetch = [&] {
    Batch batch(user.session);
    return batch.fetch(batch.prepare("key"), pending);
  };
  ASSERT_EQ(fetch(), RequestStatus::must_read);
  rig.tier_device->fails_reads = true;
  rig.run_tier_reads();
  rig.tier_device->fails_reads = false;
  user.set("key", value_of(1, kValueBytes));
  demote_all(rig);
  ASSERT_EQ(fetch(), RequestStatus::must_read);
  rig.run_tier_reads();
  EXPECT_EQ(fetch(), RequestStatus::done);
  EXPECT_TRUE(user.get("key"));
}

TEST_P(TierRules, OnlyAValueThatIsReadAgainSoonIsPromotedAndOnlyAFewEachSecond) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 200);
  demote_all(rig);
  count_right(rig, 0, 200);
  clock.advance(60);
  count_right(rig, 1, 200);
  // It comes last, so that no other key displaces it from the table of recent reads.
  count_right(rig, 0, 1);
  EXPECT_EQ(counters(rig).promoted_items.value(), 0U);
  const std::uint64_t cas = record_of(rig, key_of(0)).cas(rig.store->catalog().log().cas_ids());
  count_right(rig, 0, 200);
  // A 256th of the pool, and the value that overdraws it.
  EXPECT_EQ(counters(rig).promoted_items.value(), 5U);
  EXPECT_FALSE(is_in_tier(rig, key_of(0)));
  EXPECT_TRUE(was_read(rig, key_of(0)));
  EXPECT_EQ(StoreUser(rig).get(key_of(0)).value().cas, cas);
  clock.advance(1);
  count_right(rig, 0, 200);
  EXPECT_EQ(counters(rig).promoted_items.value(), 9U);
}

using TierRulesOnDisk = TierRules;
INSTANTIATE_TEST_SUITE_P(Store, TierRulesOnDisk,
                         ::testing::Values(std::tuple(DashIndex::kName, Method::syncs)),
                         StoreTest::name);

TEST_P(TierRulesOnDisk, APowerCutWhileSmallItemsAreEvictedLosesNoLargeOne) {
  StoreRig rig(tiered(), clock);
  StoreUser user(rig);
  std::size_t keys = 0;
  for (; !rig.store->catalog().free_extents().is_short(); ++keys) {
    user.set(key_of(keys), value_of(keys, kValueBytes));
    user.set("small:" + key_of(keys), "value");
  }
  rig.store->catalog().segments().syncs().run();
  DiskRecorder disk(rig.image(), rig.image());
  std::size_t cuts = 0;
  rig.persistence.observer = [&](const ObservedPersistence::Call& call) {
    // The kernel has written the extent table by itself, and nothing else that was not synced.
    std::vector<std::byte> image = disk.cut(0, 0);
    std::ranges::copy(rig.pool->metadata(),
                      image.begin() + (rig.pool->metadata().data() - rig.pool->at(0)));
    StoreRig rebuilt(rig.options, clock, image, /*rebuild=*/true);
    EXPECT_EQ(count_right(rebuilt, 0, keys), keys);
    ++cuts;
    disk.record(call);
  };
  while (rig.store->stats().items_evicted == 0) rig.keep_house();
  EXPECT_GT(cuts, 5U);
}

}  // namespace
}  // namespace stillcached::testing
