/// What Dash-LH keeps in the pool, and which segment holds a hash.
#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

#include "core/index/dash/segment.h"
#include "core/index/index_space.h"
#include "core/pool/checked_word.h"

namespace stillcached::dash_lh {

/// Segments are numbered in the order of the splits that make them.
using SegmentNumber = std::uint32_t;

/// Returns the round of splits that a table of `count` segments is in.
///
/// Linear hashing splits every segment once per round, in the order of the hashes' top bits. The
/// segment count encodes both of its variables: the top bit is N, the size at the start of the
/// round, and the other bits are Next, the number of segments split so far in the round.
inline unsigned round_of(SegmentNumber count) { return std::bit_width(count / 2); }
inline Hash top_bits(Hash hash, unsigned depth) { return hash >> 1 >> (63 - depth); }

inline unsigned depth_of(Hash hash, SegmentNumber count) {
  const unsigned round = round_of(count);
  return round + (top_bits(hash, round) < count - (SegmentNumber{1} << round) ? 1 : 0);
}

/// The number of the segment that holds `hash` at `depth`. Keys whose split bit is zero stay in the
/// segment that is split, so trailing zeroes in the prefix do not change the number.
inline SegmentNumber number_of(Hash hash, unsigned depth) {
  const Hash with_leading_one = Hash{1} << depth | top_bits(hash, depth);
  return static_cast<SegmentNumber>(with_leading_one >> std::countr_zero(with_leading_one) >> 1);
}

/// The lowest hash of a segment.
inline Hash prefix_of(SegmentNumber number) {
  return number == 0 ? 0 : (Hash{number} << 1 | 1) << (63 - round_of(number));
}
inline SegmentNumber parent_of(SegmentNumber child) {
  return number_of(prefix_of(child), round_of(child));
}
/// The segment that is created when `parent` splits at `depth`.
inline SegmentNumber child_of(SegmentNumber parent, unsigned depth) {
  return number_of(prefix_of(parent) | dash::split_bit(depth), depth + 1);
}

/// One more than a bucket's place in the array of chain buckets. Zero ends a chain.
using ChainLink = std::uint32_t;

/// An extra stash bucket in a segment's chain. It is free unless its owner's chain reaches it, so
/// there is no free list for a crash to damage.
struct alignas(kCacheLineBytes) ChainBucket {
  std::array<std::atomic<dash::Slot>, dash::kBucketSlots> slots;
  std::atomic<ChainLink> next;
  std::atomic<SegmentNumber> owner;
};
static_assert(sizeof(ChainBucket) == 64);

struct Node {
  /// The segment's depth, with a check that also covers the segment's number. The word is all
  /// zeroes until the split that creates the segment commits by storing it. When this segment
  /// splits, its depth is raised only after the keys that left have been durably removed.
  CheckedWord depth;
  std::atomic<ChainLink> chain;
  /// The value of Root::crashes when the segment was last known to hold no duplicate key.
  std::atomic<std::uint64_t> crashes_repaired;

  dash::Segment segment;
};
static_assert(sizeof(Node) == 4096);

struct Root {
  /// The number of segments, including the last few, whose splits may still be pending.
  CheckedWord segment_count;
  CheckedWord node_array;
  CheckedWord chain_array;  ///< zero until a chain is needed
  std::atomic<std::uint64_t> crashes;
};
static_assert(sizeof(Root) == 32);

}  // namespace stillcached::dash_lh
