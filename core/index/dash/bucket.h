/// A bucket is one cache line: seven slots and a header.
#pragma once

#ifdef __x86_64__
#include <emmintrin.h>
#endif

#include <array>
#include <atomic>
#include <cstdint>

#include "core/base/check.h"
#include "core/base/cpu.h"
#include "core/index/dash/slot.h"

namespace stillcached::dash {

inline constexpr unsigned kBucketSlots = 7;
inline constexpr unsigned kStashBuckets = 4;

/// The lock, version and stash summary for the keys whose home is this bucket, wherever in the
/// segment they are stored. It need not be durable, since recovery derives it from the slots.
///
///     63..45    44        43..38   37     36..32           31..0
///     version   chained   depth    lock   overflow count   four overflow fingerprints
///
/// Each of the home's keys in the stash has an overflow fingerprint here or, if all four were
/// taken, is included in the overflow count.
class BucketHeader {
 public:
  /// The depth given to a segment whose keys have been merged back into its parent.
  static constexpr unsigned kMergedAway = 63;

  BucketHeader() = default;

  bool operator==(const BucketHeader&) const = default;

  bool locked() const { return (word_ & kLock) != 0; }
  BucketHeader with_lock(bool held) const {
    return BucketHeader(held ? word_ | kLock : word_ & ~kLock);
  }

  /// The segment's depth, kept here so that a request reads no line but its two buckets.
  unsigned depth() const { return static_cast<unsigned>(word_ >> kDepthShift) & kDepthMask; }

  /// The same version and chain at `depth`, with no lock and no overflow.
  BucketHeader reset_to(std::uint64_t depth) const {
    return BucketHeader((word_ & ~(kChained - 1)) | depth << kDepthShift);
  }

  /// Whether the segment's stash chain may hold a key of the home. Only Dash-LH has chains.
  bool has_chained() const { return (word_ & kChained) != 0; }
  BucketHeader with_chained(bool chained) const {
    return BucketHeader(chained ? word_ | kChained : word_ & ~kChained);
  }

  /// Increments the version. A writer that moves a key does this after copying the key and before
  /// clearing its old slot. Within a segment, only such a move can make a reader miss a key.
  BucketHeader after_move() const { return BucketHeader(word_ + (1ULL << kVersionShift)); }
  bool same_version(BucketHeader other) const {
    return (word_ ^ other.word_) >> kVersionShift == 0;
  }

  bool has_overflow() const { return (word_ & (kLock - 1)) != 0; }
  unsigned overflow_count() const {
    return static_cast<unsigned>((word_ & (kLock - 1)) >> kCountShift);
  }

  bool may_have_stashed(unsigned fingerprint, unsigned stash_bucket) const {
    return overflow_count() != 0 ||
           shift_of(overflow_byte(fingerprint, stash_bucket)) != kCountShift;
  }

  BucketHeader with_stashed(unsigned fingerprint, unsigned stash_bucket) const {
    const int shift = shift_of(0);
    const std::uint64_t added = shift == kCountShift ? 1 : overflow_byte(fingerprint, stash_bucket);
    return BucketHeader(word_ + (added << shift));
  }

  /// If two stashed keys have the same overflow fingerprint and one of them is only in the count,
  /// this may remove the other key's fingerprint. The count then covers that key.
  BucketHeader without_stashed(unsigned fingerprint, unsigned stash_bucket) const {
    CHECK(may_have_stashed(fingerprint, stash_bucket));
    const int shift = shift_of(overflow_byte(fingerprint, stash_bucket));
    const std::uint64_t removed =
        shift == kCountShift ? 1 : overflow_byte(fingerprint, stash_bucket);
    return BucketHeader(word_ - (removed << shift));
  }

 private:
  static constexpr int kCountShift = 32;
  static constexpr std::uint64_t kLock = 1ULL << 37;
  static constexpr int kDepthShift = 38;
  static constexpr unsigned kDepthMask = 63;
  static constexpr std::uint64_t kChained = 1ULL << 44;
  static constexpr int kVersionShift = 45;
  static_assert(kStashBuckets <= 4 && kMaxDepth < kMergedAway && kMergedAway == kDepthMask);
  static_assert(std::uint64_t{kStashBuckets} * kBucketSlots < kLock >> kCountShift);

  explicit BucketHeader(std::uint64_t word) : word_(word) {}

  /// An overflow fingerprint's byte: a one, the stash bucket, and five bits of the fingerprint.
  static unsigned overflow_byte(unsigned fingerprint, unsigned stash_bucket) {
    return 0x80 | stash_bucket << 5 | (fingerprint & 0x1f);
  }

  /// Returns the bit position of the first overflow fingerprint equal to `byte`, or that of the
  /// overflow count if there is none.
  int shift_of(unsigned byte) const {
    int shift = 0;
    while (shift < kCountShift && (word_ >> shift & 0xff) != byte) shift += 8;
    return shift;
  }

  std::uint64_t word_ = 0;
};

struct alignas(kCacheLineBytes) Bucket {
  /// Returns a mask in which bit i is set if slot i had `tag`. The slots are not all read at one
  /// instant, so the caller must load a matching slot again.
  unsigned match(Tag tag) const;

  /// The portable version of `match`.
  unsigned match_one_by_one(Tag tag) const {
    unsigned matches = 0;
    for (unsigned i = 0; i < kBucketSlots; ++i) {
      // Acquire: a reader that finds a slot cleared by a move or a split must then also see the
      // header's new version or depth.
      if (slots[i].load(std::memory_order_acquire).tag() == tag) matches |= 1U << i;
    }
    return matches;
  }

  std::array<std::atomic<Slot>, kBucketSlots> slots;
  std::atomic<BucketHeader> header;
};
static_assert(sizeof(Bucket) == 64);
static_assert(std::atomic<Slot>::is_always_lock_free);

#ifdef __x86_64__

inline unsigned Bucket::match(Tag tag) const {
  // C++ has no atomic vector load, and an intrinsic would be a data race. The instruction itself
  // tears no aligned word, and like every x86 load it has acquire order.
  const auto load = [this](int quarter) {
    __m128 words;
    asm volatile("movaps %1, %0"
                 : "=x"(words)
                 : "m"(reinterpret_cast<const __m128*>(this)[quarter]));
    return words;
  };
  const auto four_tags = [&](int quarter) {
    const __m128 tops = _mm_shuffle_ps(load(quarter), load(quarter + 1), _MM_SHUFFLE(3, 1, 3, 1));
    return _mm_srli_epi32(_mm_castps_si128(tops), Slot::kTagShift - 32);
  };
  const __m128i tags = _mm_packs_epi32(four_tags(0), four_tags(2));
  const __m128i equal = _mm_cmpeq_epi16(tags, _mm_set1_epi16(static_cast<std::int16_t>(tag)));
  return _mm_movemask_epi8(_mm_packs_epi16(equal, equal)) & ((1U << kBucketSlots) - 1);
}

#else

inline unsigned Bucket::match(Tag tag) const { return match_one_by_one(tag); }

#endif

}  // namespace stillcached::dash
