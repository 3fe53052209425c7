/// What every engine promises to a single thread.
#include <algorithm>
#include <cstdint>
#include <random>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/index/engines.h"
#include "tests/core/index/key_model.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

template <typename Engine>
using IndexContract = EngineTest<Engine>;
TYPED_TEST_SUITE(IndexContract, Engines);

TYPED_TEST(IndexContract, StartsEmptyAndIdle) {
  EXPECT_TRUE(this->model.agrees_with(this->user));
  EXPECT_EQ(this->user.resize_step(), ResizeOutcome::idle);
  const IndexStats stats = this->stats();
  EXPECT_GT(stats.capacity_slots, 0U);
  EXPECT_EQ(stats.resizes, 0U);
  EXPECT_FALSE(stats.resizing);
}

TYPED_TEST(IndexContract, InsertsReplacesAndErases) {
  ASSERT_TRUE(this->user.insert(7, 1));
  EXPECT_EQ(this->user.find(7), FakeRecords::reference(7, 1));
  EXPECT_EQ(this->user.find(8), kNoReference);
  this->user.replace(7, 1, 2);
  EXPECT_EQ(this->user.find(7), FakeRecords::reference(7, 2));
  this->user.erase(7, 2);
  EXPECT_EQ(this->user.find(7), kNoReference);
  ASSERT_TRUE(this->user.insert(7, 3));
  EXPECT_EQ(this->user.find(7), FakeRecords::reference(7, 3));
}

TYPED_TEST(IndexContract, KeepsExtremeReferencesUnderExtremeHashes) {
  constexpr Reference kHighest = (Reference{1} << kReferenceBits) - 1;
  const auto any = [](Reference) { return true; };
  this->user.in_epoch([&](TypeParam& engine) {
    for (const Hash hash : {Hash{0}, ~Hash{0}}) {
      this->rig.records.hash_of = [hash](std::uint64_t) { return hash; };
      ASSERT_TRUE(engine.insert(hash, 1));
      EXPECT_EQ(engine.find(hash, any), 1U);
      engine.replace(hash, 1, kHighest);
      EXPECT_EQ(engine.find(hash, any), kHighest);
      engine.erase(hash, kHighest);
      EXPECT_EQ(engine.find(hash, any), kNoReference);
    }
  });
}

TYPED_TEST(IndexContract, TellsKeysOfEqualHashApart) {
  this->rig.records.hash_of = [](std::uint64_t key) { return FakeRecords::scatter(key / 3); };
  ASSERT_TRUE(this->model.add_keys(this->user, this->kManyKeys));
  ASSERT_TRUE(this->model.agrees_with(this->user));
  this->rewrite_all_keys();
  EXPECT_TRUE(this->met_several_resizes());
}

TYPED_TEST(IndexContract, AgreesWithAMapUnderRandomOperations) {
  std::mt19937_64 random(test_seed());
  for (std::uint64_t operation = 1; operation <= 3 * this->kManyKeys; ++operation) {
    ASSERT_TRUE(this->model.write_at_random(this->user, random));
    ASSERT_TRUE(this->model.agrees_on(this->user, random() % this->model.key_limit()));
    // Seldom enough that most resizes stay half done for thousands of operations.
    if (random() % 256 == 0) this->user.resize_step();
    if (operation % 10'000 == 0) {
      ASSERT_TRUE(this->model.agrees_with(this->user));
    }
  }
  EXPECT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_TRUE(this->model.agrees_with(this->user));
  EXPECT_TRUE(this->met_several_resizes());
  EXPECT_TRUE(leaks_no_extent(this->rig));
}

TYPED_TEST(IndexContract, WritersAloneCanGrowIt) {
  ASSERT_TRUE(this->model.add_keys(this->user, 2 * this->kManyKeys));
  EXPECT_TRUE(this->model.agrees_with(this->user));
  const IndexStats stats = this->stats();
  EXPECT_GE(stats.capacity_slots, this->model.size());
  EXPECT_GT(stats.slots_moved_by_writers, 0U);
  EXPECT_EQ(stats.slots_moved_in_background, 0U);
  EXPECT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_TRUE(leaks_no_extent(this->rig));
}

TYPED_TEST(IndexContract, ReusesTheSlotsOfErasedKeys) {
  constexpr std::uint64_t kLiveKeys = 5'000;
  ASSERT_TRUE(this->model.add_keys(this->user, kLiveKeys));
  for (std::uint64_t key = 0; key < 40 * kLiveKeys; ++key) {
    this->model.erase(this->user, key);
    ASSERT_TRUE(this->model.add_keys(this->user, 1));
    if (key % 64 == 0) this->user.finish_resizing();
  }
  EXPECT_LE(this->stats().capacity_slots, 5 * kLiveKeys);
  EXPECT_TRUE(this->model.agrees_with(this->user));
}

TYPED_TEST(IndexContract, CandidatesNameTheKeyAndLittleElse) {
  const std::uint64_t key_count = this->kManyKeys;
  ASSERT_TRUE(this->model.add_keys(this->user, key_count));
  ASSERT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
  std::uint64_t right = 0;
  std::uint64_t wrong = 0;
  for (std::uint64_t key = 0; key < 2 * key_count; ++key) {
    this->user.in_epoch([&](TypeParam& engine) {
      engine.prefetch_buckets(this->user.hash(key));
      engine.for_each_candidate(this->user.hash(key), [&](Reference candidate) {
        ++(candidate == this->model.at(key) ? right : wrong);
      });
    });
  }
  // Candidates are only hints, but worse ones than these would not repay their prefetches.
  EXPECT_GT(right, key_count * 9 / 10);
  EXPECT_LT(wrong, key_count / 2);
}

TYPED_TEST(IndexContract, QuietScanVisitsEachKeyOnceInBoundedParts) {
  ASSERT_TRUE(this->model.add_keys(this->user, this->kManyKeys));
  ASSERT_NO_FATAL_FAILURE(this->stop_in_mid_resize());
  for (int round = 0; round < 2; ++round) {
    std::uint64_t visits = 0;
    std::uint64_t visits_before_part = 0;
    std::uint64_t largest_part = 0;
    this->user.scan([&](Reference) { ++visits; },
                    [&] {
                      largest_part = std::max(largest_part, visits - visits_before_part);
                      visits_before_part = visits;
                    });
    EXPECT_EQ(visits, this->model.size());
    EXPECT_LT(largest_part, this->model.size() / 8);
    EXPECT_TRUE(this->model.agrees_with_scan(this->user));
    this->user.finish_resizing();
  }
}

TYPED_TEST(IndexContract, ScanMissesNoKeyAmidWritesAndResizes) {
  std::mt19937_64 random(test_seed());
  ASSERT_TRUE(this->model.add_keys(this->user, 4'000));
  std::uint64_t scans_that_met_moves = 0;
  while (this->model.size() < 2 * this->kManyKeys) {
    const std::uint64_t moved_before = this->stats().slots_moved_in_background;
    const std::uint64_t old_keys = this->model.key_limit();
    std::vector<bool> owed(old_keys);
    for (std::uint64_t key = 0; key < old_keys; ++key) owed[key] = this->model.contains(key);

    const auto visit = [&](Reference reference) {
      const std::uint64_t key = FakeRecords::key_of(reference);
      ASSERT_EQ(reference, this->model.at(key));
      if (key < old_keys) owed[key] = false;
    };
    this->user.scan(visit, [&] {
      for (int write = 0; write < 200 && this->model.key_limit() < old_keys * 5 / 4; ++write) {
        ASSERT_TRUE(this->model.add_keys(this->user, 4));
        const std::uint64_t key = random() % old_keys;
        if (random() % 2 == 0) this->model.erase(this->user, key);
        if (!this->model.contains(key)) owed[key] = false;
        ASSERT_TRUE(this->model.set(this->user, key));
      }
      for (std::uint64_t steps = random() % 8; steps > 0; --steps) this->user.resize_step();
    });
    ASSERT_EQ(std::count(owed.begin(), owed.end(), true), 0);
    if (this->stats().slots_moved_in_background > moved_before) ++scans_that_met_moves;
  }
  EXPECT_GE(scans_that_met_moves, this->kSeveralResizes);
}

TYPED_TEST(IndexContract, WhollyCollidingKeysAreRefusedWithNothingLost) {
  constexpr std::uint64_t kOrdinaryKeys = 5'000;
  constexpr std::uint64_t kCollidingKeys = 5'000;
  this->rig.records.hash_of = [](std::uint64_t key) {
    const bool collides = key >= kOrdinaryKeys && key < kOrdinaryKeys + kCollidingKeys;
    return FakeRecords::scatter(collides ? kOrdinaryKeys : key);
  };
  ASSERT_TRUE(this->model.add_keys(this->user, kOrdinaryKeys));
  ASSERT_FALSE(this->model.add_keys(this->user, kCollidingKeys));
  EXPECT_GE(this->model.size(), kOrdinaryKeys + 8);
  const ResizeOutcome outcome = this->user.finish_resizing();
  EXPECT_TRUE(outcome == ResizeOutcome::idle || outcome == ResizeOutcome::impossible);
  ASSERT_TRUE(this->model.agrees_with(this->user));

  // Only the few keys that share the crowded buckets may suffer with them.
  std::uint64_t refused = 0;
  for (std::uint64_t key = 0; key < this->kManyKeys; ++key) {
    if (!this->model.set(this->user, kOrdinaryKeys + kCollidingKeys + key)) ++refused;
  }
  EXPECT_LT(refused, this->kManyKeys / 100);
  this->rewrite_all_keys();
}

}  // namespace
}  // namespace stillcached::testing
