/// Appends and prepends to large values, which share the pieces of the value before them.
#include <random>

#include "tests/core/store_suite.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

TEST(Runs, StayFewAndAreSeldomRewrittenWhateverIsAddedAtWhichEnd) {
  std::mt19937_64 random(test_seed());
  for (const std::size_t front_percent : {0, 3, 50, 100}) {
    for (const std::size_t most_bytes : {1, 40, 5000, 200'000}) {
      constexpr std::uint32_t kFirstBytes = 900'000;
      constexpr std::size_t kSteps = 5000;
      LargeValue value = LargeValue().with({}, {1, kFirstBytes, 1000});
      std::size_t added_bytes = 0;
      std::size_t written_bytes = 0;
      for (Sequence id = 2; id < 2 + kSteps; ++id) {
        const std::size_t bytes = 1 + random() % most_bytes;
        const ValueEnd end = random() % 100 < front_percent ? ValueEnd::front : ValueEnd::back;
        const RunRange merged = value.runs_to_merge(end, bytes);
        const auto run_bytes = static_cast<std::uint32_t>(bytes + value.part(merged).total_bytes());
        value = value.with(merged, {id, run_bytes, 1000});
        added_bytes += bytes;
        written_bytes += run_bytes;
        ASSERT_EQ(value.total_bytes(), kFirstBytes + added_bytes);
        ASSERT_EQ((end == ValueEnd::front ? value.runs().front() : value.runs().back()).id, id);
        ASSERT_EQ(value.version(), id);
      }
      EXPECT_LT(written_bytes, 512 * kSteps + 16 * added_bytes)
          << front_percent << " " << most_bytes;
    }
  }
}

TEST(Runs, AreMergedWhenTheListIsFull) {
  LargeValue value;
  for (std::uint32_t run = 0; run < LargeValue::kMaxRuns; ++run)
    value = value.with({}, {run + 1, 1024U << run, 1000});
  EXPECT_EQ(value.runs_to_merge(ValueEnd::back, 1).count, LargeValue::kMaxRuns);
  EXPECT_EQ(value.part({0, LargeValue::kMaxRuns - 1}).runs_to_merge(ValueEnd::back, 1).count, 0);
}

class Extensions : public StoreTest {
 protected:
  static std::size_t written_bytes(StoreRig& rig) {
    std::size_t bytes = 0;
    for (const ExtentId extent : rig.pool->segments())
      bytes += rig.pool->entry(extent).committed_bytes;
    return bytes;
  }
  static LargeValue runs_of(StoreRig& rig, std::string_view key) {
    Catalog& catalog = rig.store->catalog();
    return catalog.segments().record(catalog.find_item(catalog.key(key))).large_value();
  }
};

INSTANTIATE_TEST_SUITE_P(Store, Extensions, StoreTest::all(), StoreTest::name);

TEST_P(Extensions, WriteLittleMoreThanWhatIsAdded) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  const std::string value = value_of(1, 200'000);
  user.set("key", value);
  const std::size_t before = written_bytes(rig);
  user.extend("key", ValueEnd::back, "tail");
  user.extend("key", ValueEnd::front, "head");
  user.extend("key", ValueEnd::back, "");
  EXPECT_LT(written_bytes(rig) - before, 400U);
  EXPECT_TRUE(user.get("key").value().value == "head" + value + "tail");
}

TEST_P(Extensions, OutlastCleaningCrashesAndRebuilds) {
  for (const WhenFull when_full : {WhenFull::evict, WhenFull::refuse}) {
    std::mt19937_64 random(test_seed());
    StoreRig rig(options(when_full), clock);
    std::string value = value_of(0, 30'000);
    StoreUser(rig).set("key", value);
    for (int life = 0; life < 6; ++life) {
      {
        StoreUser user(rig);
        for (int step = 0; step < 700; ++step) {
          const std::string bytes = value_of(random(), random() % (step % 100 == 0 ? 3000 : 20));
          const ValueEnd end = random() % 3 == 0 ? ValueEnd::front : ValueEnd::back;
          ASSERT_TRUE(user.extend("key", end, bytes));
          value.insert(end == ValueEnd::front ? 0 : value.size(), bytes);
        }
      }
      rig.reopen(/*rebuild=*/life % 2 == 1);
      ASSERT_TRUE(StoreUser(rig).get("key").value().value == value);
      expect_sound(rig);
    }
    EXPECT_GT(runs_of(rig, "key").runs().size(), 2U);
    StoreUser(rig).erase("key");
    EXPECT_EQ(rig.settle().live.bytes, 0U);
  }
}

TEST_P(Extensions, ThatAPowerCutHasTornLeaveTheValueBeforeThem) {
  StoreRig rig(options(), clock);
  const std::string value = value_of(0, 20'000);
  StoreUser(rig).set("key", value);
  StoreUser(rig).append("key", "tail");
  // As if the item had reached the disk, and its new piece in another segment had not.
  Catalog& catalog = rig.store->catalog();
  catalog.segments().make_void(
      catalog.find_piece(catalog.key("key"), runs_of(rig, "key").version(), 0));
  rig.reopen(/*rebuild=*/true);
  EXPECT_TRUE(StoreUser(rig).get("key").value_or(Stored()).value == value);
  expect_sound(rig);
}

TEST_P(Extensions, KeepAValueThatNobodyReadsFromBeingEvictedWithItsOldPieces) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  std::string value = value_of(0, 20'000);
  user.set("key", value);
  for (std::size_t other = 0; other < 6000; ++other) {
    user.set(key_of(other), value_of(other, 500));
    if (other % 200 != 0) continue;
    user.append("key", "!");
    value += '!';
  }
  EXPECT_GT(rig.store->stats().items_evicted, 3000U);
  EXPECT_TRUE(user.get("key").value_or(Stored()).value == value);
}

TEST_P(Extensions, AreRefusedByTheQuotaWithoutLossAndGiveItsRoomBack) {
  StoreRig rig(options(WhenFull::refuse), clock);
  StoreUser user(rig);
  std::string value = value_of(0, 20'000);
  user.set("key", value);
  for (const std::string tail(300, 't'); user.append("key", tail);) value += tail;
  EXPECT_GT(value.size(), rig.pool->budget_bytes() / 4);
  EXPECT_TRUE(user.get("key").value().value == value);
  EXPECT_TRUE(user.set("key", value));
  user.erase("key");
  EXPECT_TRUE(user.set("other", value.substr(value.size() / 4)));
  expect_sound(rig);
}

TEST_P(Extensions, NeverGiveDamagedBytesANewChecksum) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  user.set("key", value_of(0, 20'000));
  user.append("key", "first tail");
  Catalog& catalog = rig.store->catalog();
  const Reference piece = catalog.find_piece(catalog.key("key"), runs_of(rig, "key").version(), 0);
  *rig.pool->at(piece + piece_overhead_bytes(3)) ^= std::byte{1};
  user.append("key", "second tail");
  EXPECT_FALSE(user.get("key"));
}

TEST_P(Extensions, FailOnceAGetHasFoundASharedPieceDamagedOrMissing) {
  for (const bool is_missing : {false, true}) {
    StoreRig rig(options(), clock);
    StoreUser user(rig);
    user.set("key", value_of(0, 20'000));
    Catalog& catalog = rig.store->catalog();
    const Sequence run_id = runs_of(rig, "key").version();
    *rig.pool->at(catalog.find_piece(catalog.key("key"), run_id, 0) + 100) ^= std::byte{1};
    if (is_missing) catalog.remove_pieces(catalog.key("key"), run_id, 1);
    EXPECT_FALSE(user.get("key"));
    EXPECT_EQ(catalog.damage_found(), 1U);
    user.write("key", [](LockedKey& locked) {
      EXPECT_EQ(try_extend(locked, ValueEnd::back, "tail"), std::nullopt);
      return RequestStatus::done;
    });
  }
}

}  // namespace
}  // namespace stillcached::testing
