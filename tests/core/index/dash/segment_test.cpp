#include "core/index/dash/segment.h"

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <random>
#include <span>
#include <string>
#include <vector>

#include <gtest/gtest.h>

#include "core/index/dash/dash_index.h"
#include "core/index/dash/segment_audit.h"
#include "tests/support/observed_persistence.h"
#include "tests/support/seed.h"

namespace stillcached::dash {
namespace {

using testing::ObservedPersistence;
using testing::test_seed;

/// A lone segment of depth zero. A key's reference is its number, from one on.
class LoneSegment final : public ReferenceHasher {
 public:
  static Hash hash_with(unsigned home, unsigned fingerprint) {
    return Hash{((home << 16) + kHomes - 1) / kHomes} << 16 | fingerprint;
  }

  void hash_all(std::span<const Reference> references, std::span<Hash> hashes) const override {
    std::ranges::transform(references, hashes.begin(), [&](Reference key) { return hashes_[key]; });
  }

  Placement insert(Hash hash) {
    segment.lock(Probe::of(hash).home);
    const Placement placement = segment.insert(hash, hashes_.size(), persistence);
    segment.unlock(Probe::of(hash).home);
    if (placement != Placement::refused) hashes_.push_back(hash);
    return placement;
  }

  /// Inserts `count` keys of distinct fingerprints, and returns where the last went.
  Placement insert_at(unsigned home, unsigned count) {
    Placement placement = Placement::refused;
    while (count-- > 0) placement = insert(hash_with(home, static_cast<unsigned>(hashes_.size())));
    return placement;
  }

  void erase(Reference key) {
    const Probe probe = Probe::of(hashes_[key]);
    segment.lock(probe.home);
    segment.erase(probe, key, persistence);
    segment.unlock(probe.home);
  }

  bool contains(Reference key) const {
    const Probe probe = Probe::of(hashes_[key]);
    return segment.search(probe, segment.header(probe.home),
                          [key](Position, Reference found) { return found == key; });
  }

  Reference last_key() const { return hashes_.size() - 1; }

  unsigned count_in(unsigned bucket) const {
    unsigned count = 0;
    for (unsigned slot = 0; slot < kBucketSlots; ++slot) {
      if (!segment.load({bucket, slot}).empty()) ++count;
    }
    return count;
  }

  void expect_sound(std::uint64_t key_count) const {
    IndexAudit audit;
    audit_segment(segment, 0, 0, *this, audit);
    EXPECT_EQ(audit.faults, std::vector<std::string>());
    EXPECT_EQ(audit.distinct_references, key_count);
  }

  Segment segment;
  ObservedPersistence persistence{Persistence::Method::cache_lines};

 private:
  std::vector<Hash> hashes_{0};
};

TEST(DashBucket, MatchesAsThePlainPathDoes) {
  std::mt19937_64 random(test_seed());
  const auto random_slot = [&] {
    const unsigned fingerprint = random() % 2 == 0 ? 1 : (1U << Probe::kFingerprintBits) - 1;
    const Slot slot = Slot::in_bucket(fingerprint, random() % 2 == 0, Lookahead::of(random(), 0),
                                      random() >> (64 - kReferenceBits));
    return random() % 4 == 0 ? Slot() : slot;
  };
  Bucket bucket;
  for (int round = 0; round < 1000; ++round) {
    for (std::atomic<Slot>& slot : bucket.slots) slot = random_slot();
    const Tag tag = random_slot().tag();
    ASSERT_EQ(bucket.match(tag), bucket.match_one_by_one(tag));
  }
}

TEST(DashSegment, InsertsIntoTheEmptierOfTwoBuckets) {
  LoneSegment lone;
  lone.insert_at(11, 6);
  lone.insert_at(10, 5);
  EXPECT_EQ(lone.count_in(10), 4U);
  EXPECT_EQ(lone.count_in(11), 4U);
  EXPECT_EQ(lone.count_in(12), 3U);
  lone.expect_sound(11);
}

TEST(DashSegment, DisplacesANeighbourInEitherDirection) {
  for (const unsigned neighbour : {9U, 11U}) {
    LoneSegment lone;
    lone.insert_at(neighbour, 2);
    ASSERT_EQ(lone.insert_at(10, 2 * kBucketSlots - 1), Placement::in_bucket);
    const BucketHeader before = lone.segment.header(neighbour);

    EXPECT_EQ(lone.insert_at(10, 1), Placement::by_displacement);
    EXPECT_FALSE(lone.segment.confirms_miss(neighbour, before, 0));
    for (Reference key = 1; key <= lone.last_key(); ++key) EXPECT_TRUE(lone.contains(key));
    lone.expect_sound(lone.last_key());
  }
}

TEST(DashSegment, StashesRatherThanWaitForANeighboursLock) {
  LoneSegment lone;
  lone.insert_at(11, 2);
  lone.insert_at(10, 2 * kBucketSlots - 1);
  lone.segment.lock(11);
  EXPECT_EQ(lone.insert_at(10, 1), Placement::in_stash);
}

TEST(DashSegment, CountsTheStashedKeysThatItHasNoFingerprintFor) {
  for (const unsigned home : {0U, kHomes - 1}) {
    LoneSegment lone;
    ASSERT_EQ(lone.insert_at(home, 2 * kBucketSlots), Placement::in_bucket);
    EXPECT_FALSE(lone.segment.header(home).has_overflow());
    ASSERT_EQ(lone.insert_at(home, 4), Placement::in_stash);
    EXPECT_EQ(lone.segment.header(home).overflow_count(), 0U);
    EXPECT_FALSE(lone.segment.header(home).may_have_stashed(1, 0));
    ASSERT_EQ(lone.insert_at(home, kStashSlots - 4), Placement::in_stash);
    EXPECT_EQ(lone.segment.header(home).overflow_count(), kStashSlots - 4);
    EXPECT_EQ(lone.insert_at(home, 1), Placement::refused);

    for (Reference key = 1; key <= lone.last_key(); ++key) {
      ASSERT_TRUE(lone.contains(key));
      lone.erase(key);
      lone.expect_sound(lone.last_key() - key);
    }
    EXPECT_FALSE(lone.segment.header(home).has_overflow());
  }
}

TEST(DashSegment, DrainsTheStashIntoFreedSlots) {
  LoneSegment lone;
  lone.insert_at(5, 2 * kBucketSlots + 6);
  for (Reference key = 1; key <= 4; ++key) lone.erase(key);
  const BucketHeader before = lone.segment.header(5);

  ASSERT_TRUE(lone.segment.try_lock_all());
  EXPECT_EQ(lone.segment.drain_stash(lone.persistence), 4U);
  lone.segment.unlock_all();
  EXPECT_EQ(lone.segment.stashed_count(), 2U);
  EXPECT_FALSE(lone.segment.confirms_miss(5, before, 0));
  lone.expect_sound(lone.last_key() - 4);
}

TEST(DashSegment, AWriteCostsOneFlushAndOneFenceUnlessItDisplaces) {
  std::mt19937_64 random(test_seed());
  LoneSegment lone;
  int calls = 0;
  lone.persistence.observer = [&](const ObservedPersistence::Call&) { ++calls; };
  for (Placement placement; (placement = lone.insert(random())) != Placement::refused; calls = 0) {
    ASSERT_EQ(calls, placement == Placement::by_displacement ? 4 : 2);
  }
  EXPECT_EQ(calls, 0);
  lone.erase(1);
  EXPECT_EQ(calls, 2);
}

TEST(DashSegment, ReachesThePapersLoadFactor) {
  constexpr int kSegments = 300;
  std::mt19937_64 random(test_seed());
  double two_buckets_stashed = 0;
  double split_queued = 0;
  double insert_refused = 0;
  for (int i = 0; i < kSegments; ++i) {
    LoneSegment lone;
    const auto load_with_stashed = [&](unsigned count) {
      while (lone.segment.stashed_count() < count && lone.insert(random()) != Placement::refused) {
      }
      return static_cast<double>(lone.last_key()) / kSegmentSlots;
    };
    two_buckets_stashed += load_with_stashed(2 * kBucketSlots) / kSegments;
    split_queued += load_with_stashed(DashIndex::kCrowdedStash) / kSegments;
    insert_refused += load_with_stashed(kStashSlots + 1) / kSegments;
  }
  std::printf("load factor: %.3f with two stash buckets full, %.3f when queued, %.3f when full\n",
              two_buckets_stashed, split_queued, insert_refused);
  EXPECT_GE(two_buckets_stashed, 0.80);
  EXPECT_GE(insert_refused, 0.90);
}

}  // namespace
}  // namespace stillcached::dash
