/// How Dash uses the 64 bits of a hash, and the 20 bits of a slot that the reference leaves free.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "core/index/engine.h"

namespace stillcached::dash {

/// How many buckets of a segment a key can hash to. That bucket is the key's home. The key is
/// stored in its home, in the next bucket, or in the stash.
inline constexpr unsigned kHomes = 58;

/// A segment's depth is the number of top bits that its keys' hashes share. It is limited because
/// the low 32 bits choose the home and the fingerprint.
inline constexpr unsigned kMaxDepth = 32;

/// The hash bit that divides the keys of a segment of `depth`.
constexpr Hash split_bit(unsigned depth) { return Hash{1} << (63 - depth); }

/// `hash` with all but its top `depth` bits cleared.
constexpr Hash prefix_of(Hash hash, unsigned depth) { return hash & ~(~Hash{0} >> depth); }

/// The lowest hash after the segment of `depth` that holds `hash`, unless that is the last segment.
inline std::optional<Hash> next_segment(Hash hash, unsigned depth) {
  const Hash next = (hash | ~Hash{0} >> depth) + 1;
  return next != 0 ? std::optional(next) : std::nullopt;
}

/// The hashes of one segment.
struct HashRange {
  Hash prefix = 0;
  unsigned depth = 0;
};

/// All that is needed to find a key within its segment.
struct Probe {
  static constexpr int kFingerprintBits = 14;

  static Probe of(Hash hash) {
    const auto low = static_cast<std::uint32_t>(hash);
    return {(low >> 16) * kHomes >> 16, std::max(low & ((1U << kFingerprintBits) - 1), 1U)};
  }

  bool operator==(const Probe&) const = default;

  unsigned home;
  unsigned fingerprint;  ///< never zero, so that no key matches an empty slot
};

/// A copy, kept in the slot, of the hash bits that decide the key's next splits, so that those
/// splits need not read its record. It holds up to four bits, followed by a one that marks their
/// end. It is "spent" when no bits are left.
class Lookahead {
 public:
  static constexpr int kBits = 5;

  static Lookahead of(Hash hash, unsigned depth) {
    return Lookahead(static_cast<unsigned>(hash << depth >> (64 - kBits)) | 1);
  }
  static Lookahead spent() { return Lookahead(kFirst); }

  explicit Lookahead(unsigned bits) : bits_(bits) {}

  unsigned bits() const { return bits_; }
  bool is_spent() const { return bits_ == kFirst; }

  /// `next_bit` and `after_split` require that the lookahead is not spent.
  bool next_bit() const { return (bits_ & kFirst) != 0; }
  Lookahead after_split() const { return Lookahead((bits_ & ~kFirst) << 1); }

 private:
  static constexpr unsigned kFirst = 1U << (kBits - 1);

  unsigned bits_;
};

/// A slot's top bits, which a lookup compares. Zero in an empty slot and in no other.
enum class Tag : std::uint16_t { empty };

/// A key's whole entry in one word, so that one store commits any change to it.
///
///                  63..50        49           48..44      43..0
///     in a bucket  fingerprint   membership   lookahead   reference
///     in the stash fingerprint   home                     reference
///
/// The membership bit is set if the slot is in the bucket after the key's home.
class Slot {
 public:
  static constexpr int kTagShift = 49;

  Slot() = default;

  static Slot in_bucket(unsigned fingerprint, bool past_home, Lookahead lookahead,
                        Reference reference) {
    return {fingerprint, (past_home ? 1U << Lookahead::kBits : 0) | lookahead.bits(), reference};
  }
  static Slot in_stash(Probe probe, Reference reference) {
    return {probe.fingerprint, probe.home, reference};
  }

  static Tag bucket_tag(Probe probe, bool past_home) {
    return in_bucket(probe.fingerprint, past_home, Lookahead::spent(), kNoReference).tag();
  }
  static Tag stash_tag(Probe probe) { return in_stash(probe, kNoReference).tag(); }

  bool operator==(const Slot&) const = default;

  bool empty() const { return word_ == 0; }
  Tag tag() const { return static_cast<Tag>(word_ >> kTagShift); }
  unsigned fingerprint() const { return static_cast<unsigned>(word_ >> kFingerprintShift); }
  Reference reference() const { return word_ & kReferenceMask; }
  Slot with_reference(Reference other) const { return {fingerprint(), middle(), other}; }

  /// For a slot in a bucket.
  bool past_home() const { return middle() >> Lookahead::kBits != 0; }
  Lookahead lookahead() const { return Lookahead(middle() & ((1U << Lookahead::kBits) - 1)); }
  Slot with_lookahead(Lookahead other) const {
    return in_bucket(fingerprint(), past_home(), other, reference());
  }
  Slot in_other_bucket() const {
    return in_bucket(fingerprint(), !past_home(), lookahead(), reference());
  }

  /// For a slot in the stash.
  Probe stashed_probe() const { return {middle(), fingerprint()}; }

 private:
  static constexpr int kFingerprintShift = 64 - Probe::kFingerprintBits;
  static constexpr int kMiddleBits = kFingerprintShift - kReferenceBits;
  static constexpr std::uint64_t kReferenceMask = (std::uint64_t{1} << kReferenceBits) - 1;
  static_assert(kMiddleBits == 1 + Lookahead::kBits && kHomes <= 1U << kMiddleBits);
  static_assert(kTagShift == kFingerprintShift - 1);

  Slot(std::uint64_t fingerprint, std::uint64_t middle, Reference reference)
      : word_(fingerprint << kFingerprintShift | middle << kReferenceBits | reference) {}

  unsigned middle() const {
    return static_cast<unsigned>(word_ >> kReferenceBits) & ((1U << kMiddleBits) - 1);
  }

  std::uint64_t word_ = 0;
};
static_assert(sizeof(Slot) == 8);

}  // namespace stillcached::dash
