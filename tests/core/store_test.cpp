#include <sys/mman.h>

#include "tests/core/model.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using Items = StoreTest;
INSTANTIATE_TEST_SUITE_P(Store, Items, StoreTest::all(), StoreTest::name);

TEST_P(Items, KeepEveryFieldAtEverySizeAroundThePieces) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  const std::string key(kMaxKeyBytes, 'k');
  const std::size_t inline_bytes = rig.store->catalog().segments().max_value_bytes();
  const std::size_t piece_bytes = rig.store->catalog().segments().max_piece_bytes(key.size());
  for (const std::size_t bytes : {std::size_t{0}, std::size_t{1}, inline_bytes, inline_bytes + 1,
                                  2 * piece_bytes, 2 * piece_bytes + 1, std::size_t{200'000}}) {
    ASSERT_TRUE(user.set(key, value_of(bytes, bytes), clock.now() + 9, 0xffffffff));
    const auto found = user.get(key);
    ASSERT_TRUE(found);
    EXPECT_EQ(*found, (Stored{value_of(bytes, bytes), 0xffffffff, clock.now() + 9, found->cas}));
  }
}

TEST_P(Items, ExpireWhileTheStoreIsDown) {
  StoreRig rig(options(), clock);
  StoreUser(rig).set("brief", "v", clock.now() + 5);
  StoreUser(rig).set("longer", "v", clock.now() + 6);
  clock.advance(5);
  rig.reopen();
  EXPECT_FALSE(StoreUser(rig).get("brief"));
  EXPECT_TRUE(StoreUser(rig).get("longer"));
}

TEST_P(Items, OnceAWriterHasFoundOneExpiredItsBatchDoesNotFindItAgain) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  user.set("key", "v", clock.now() + 1);
  Batch batch(user.session);
  const Key key = batch.prepare("key");
  clock.advance(1);
  PendingRequest pending;
  EXPECT_EQ(batch.lock(key, pending).item(), nullptr);
  EXPECT_EQ(batch.find(key), nullptr);
}

TEST_P(Items, ADelayedFlushTakesWhatWasWrittenWhileItWaitedAndSurvivesCrashes) {
  StoreRig rig(options(), clock);
  StoreUser(rig).set("before", "v");
  StoreUser(rig).flush_all(clock.now() + 10);
  StoreUser(rig).set("during", "v");
  clock.advance(9);
  rig.reopen();
  EXPECT_TRUE(StoreUser(rig).get("before"));
  clock.advance(1);
  StoreUser(rig).set("after", "v");
  // A later, pending flush_all must not bring back what this one took.
  StoreUser(rig).flush_all(clock.now() + 1000);
  for (const bool rebuild : {false, true}) {
    rig.reopen(rebuild);
    StoreUser user(rig);
    EXPECT_FALSE(user.get("before"));
    EXPECT_FALSE(user.get("during"));
    EXPECT_TRUE(user.get("after"));
  }
}

TEST_P(Items, ACasIdIsNotIssuedAgainEvenIfItsRecordWasLost) {
  StoreRig rig(options(), clock);
  const std::vector<std::byte> before_the_write(rig.image().begin(), rig.image().end());
  StoreUser(rig).set("key", "lost");
  const std::uint64_t lost_cas = StoreUser(rig).get("key")->cas;

  StoreRig restarted(options(), clock, before_the_write, true);
  StoreUser(restarted).set("key", "new");
  EXPECT_GT(StoreUser(restarted).get("key")->cas, lost_cas);
}

TEST_P(Items, ADamagedRecordIsAMissAndCanBeOverwritten) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  for (const std::size_t bytes : {50, 5000}) {
    const std::string value = value_of(bytes, bytes);
    user.set("key", value);
    const auto found = std::ranges::search(rig.image(), std::as_bytes(std::span(value).first(40)));
    ASSERT_FALSE(found.empty());
    found[30] ^= std::byte{1};
    const std::uint64_t damage_before = rig.store->stats().damage_found;
    EXPECT_FALSE(user.get("key"));
    EXPECT_GT(rig.store->stats().damage_found, damage_before);
    user.set("key", "fresh");
    EXPECT_EQ(user.get("key")->value, "fresh");
  }
}

TEST_P(Items, ReadsWriteNothingToThePool) {
  StoreRig rig(options(), clock);
  Model model(test_seed(), clock, {.key_count = 1500});
  model.run(rig, 5000);
  ASSERT_EQ(mprotect(rig.image().data(), rig.image().size(), PROT_READ), 0);
  model.expect_matches(rig);
}

using Resumption = StoreTest;
INSTANTIATE_TEST_SUITE_P(Store, Resumption, StoreTest::with_index_in_pool(), StoreTest::name);

TEST_P(Resumption, AfterACrashReadsNoSealedSegment) {
  StoreRig rig(options(), clock);
  Model model(test_seed(), clock, {.key_count = 1500});
  model.run(rig, 5000);
  std::size_t sealed = 0;
  for (const ExtentId extent : rig.store->catalog().segments().list()) {
    if (rig.pool->entry(extent).sealed_era == 0) continue;
    ++sealed;
    ASSERT_EQ(mprotect(rig.pool->at(rig.pool->start_of(extent)), kTinyPool.extent_bytes, PROT_NONE),
              0);
  }
  ASSERT_GT(sealed, 10U);
  rig.reopen();
  EXPECT_EQ(rig.store->start_kind(), StartKind::after_crash);
  ASSERT_EQ(mprotect(rig.image().data(), rig.image().size(), PROT_READ | PROT_WRITE), 0);
  model.expect_matches(rig);
}

TEST_P(Items, AnAppendToALargeValueStartsOverIfTheValueChangesUnderIt) {
  StoreRig rig(options(WhenFull::refuse, 1024), clock);
  StoreUser user(rig);
  user.set("key", value_of(1, 3'000'000));
  PendingRequest pending;
  const auto append = [](LockedKey& key) {
    return key.put({.kept = key.read()->value, .after = "!"});
  };
  while (!pending.staged) {
    ASSERT_NE(user.try_write("key", pending, append), RequestStatus::done);
    rig.keep_house();
  }

  user.set("key", value_of(2, 2'500'000));
  while (user.try_write("key", pending, append) != RequestStatus::done) rig.keep_house();
  EXPECT_TRUE(user.get("key")->value == value_of(2, 2'500'000) + "!");
  EXPECT_LT(rig.settle().live.bytes, 2'600'000U);
}

TEST_P(Items, ALargeWriteThatIsGivenUpOrCutShortLeavesNothingBehind) {
  StoreRig rig(options(WhenFull::refuse, 1024), clock);
  const std::string value = value_of(1, 3'000'000);
  for (const bool crashes : {false, true}) {
    PendingRequest pending;
    {
      StoreUser user(rig);
      const auto set = [&](LockedKey& key) { return key.put({.before = value}); };
      while (user.try_write("key", pending, set) != RequestStatus::unfinished) rig.keep_house();
      EXPECT_FALSE(user.get("key"));
      EXPECT_GT(rig.settle().live.bytes, 2'000'000U);
      if (!crashes) Batch(user.session).end_request(pending);
    }
    if (crashes) rig.reopen();
    EXPECT_EQ(rig.settle().live.bytes, 0U);
  }
}

TEST_P(Items, RandomCommandsAgreeWithAPlainMapThroughRestarts) {
  StoreRig rig(options(WhenFull::refuse, 128), clock);
  Model model(test_seed(), clock, {.key_count = 9000});
  std::uint64_t resizes = 0;
  std::uint64_t tombstones_carried = 0;
  for (int round = 0; round < 8 && !HasFailure(); ++round) {
    if (round == 5) model.flush_all(rig);
    model.run(rig, 40'000);
    model.expect_matches(rig);
    const StoreStats stats = rig.store->stats();
    EXPECT_GT(stats.segments_cleaned, 0U);
    EXPECT_EQ(stats.items_evicted + stats.damage_found, 0U);
    resizes += stats.index.resizes;
    tombstones_carried += stats.tombstones_carried;

    constexpr std::array kStarts = {StartKind::after_crash, StartKind::after_clean_stop,
                                    StartKind::rebuilt};
    const StartKind start = kStarts[round % kStarts.size()];
    if (start == StartKind::after_clean_stop) rig.store->close();
    rig.reopen(start != StartKind::after_crash);
    EXPECT_EQ(rig.store->start_kind(), rig.start_like(start));
    model.expect_matches(rig);
  }
  EXPECT_GT(resizes, 0U);
  EXPECT_GT(tombstones_carried, 0U);
  model.run(rig, 2000);
  const std::size_t lasting_items = model.outlive_ttls();
  // What flush_prefix hid is counted until a sweep, and the cleaner may be resting from the last.
  rig.settle();
  clock.advance(3600);
  expect_sound(rig);
  EXPECT_TRUE(rig.store->stats().is_live_exact);
  EXPECT_EQ(rig.store->stats().live.items, lasting_items);
}

TEST_P(Items, TheLogAloneNeverBringsBackWhatWasEvictedOrDeleted) {
  // An index in memory leaves more of the pool to the items.
  const bool is_in_memory = Index::residence_of(options().engine) == Residence::memory;
  StoreRig rig(options(WhenFull::evict, is_in_memory ? 54 : 64), clock);
  Model model(test_seed(), clock,
              {.key_count = 12'000, .may_lose_items = true, .prefix_flush_one_in = 8000});
  for (int round = 0; round < 15 && !HasFailure(); ++round) {
    model.run(rig, 8000);
    StoreRig rebuilt(rig.options, clock, rig.image(), true);
    ASSERT_EQ(rebuilt.store->start_kind(), StartKind::rebuilt);
    model.expect_matches(rebuilt);
    // Reading raises an item's access level, so the original is read in a copy too.
    StoreRig crashed(rig.options, clock, rig.image());
    model.expect_alike(crashed, rebuilt);
  }
  EXPECT_GT(rig.store->stats().items_evicted, 10'000U);
  EXPECT_GT(rig.store->stats().tombstones_carried, 0U);
  expect_sound(rig);
}

TEST(Dax, AnOverwriteCostsTwoFlushesAndTwoFencesAndAReadNone) {
  ManualClock clock;
  StoreRig rig({.method = Method::cache_lines}, clock);
  StoreUser user(rig);
  user.set("key", "first");
  std::string calls;
  rig.persistence.observer = [&](const ObservedPersistence::Call& call) {
    calls += call.type == ObservedPersistence::Call::Type::flush ? "flush " : "fence ";
  };
  user.set("key", "second");
  user.get("key");
  rig.persistence.observer = nullptr;
  EXPECT_EQ(calls, "flush fence flush fence ");
}

TEST_P(Items, MoveToAnotherEngine) {
  StoreRig rig(options(WhenFull::refuse), clock);
  Model model(test_seed(), clock, {.key_count = 2000});
  model.run(rig, 10'000);
  for (const std::string_view engine : Index::kNames) {
    rig.options.engine = engine;
    rig.reopen();
    EXPECT_EQ(rig.store->engine(), engine);
    model.expect_matches(rig);
    model.run(rig, 2000);
    expect_sound(rig);
  }
}

}  // namespace
}  // namespace stillcached::testing
