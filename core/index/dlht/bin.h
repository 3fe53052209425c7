/// A bin: one cache line with a header, two links and three slots, and up to three link buckets.
#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

#include "core/base/cpu.h"
#include "core/index/engine.h"

namespace stillcached::dlht {

inline constexpr unsigned kPrimarySlots = 3;
inline constexpr unsigned kLinkSlots = 4;
inline constexpr unsigned kBinSlots = kPrimarySlots + 3 * kLinkSlots;

/// The state of a whole bin in one word, so that one compare-and-swap commits an insert or an
/// erase, and fails if anything else has happened to the bin.
///
///     63..32    31..30      29..15                     14..0
///     version   bin state   slot is being filled       slot is valid
class Header {
 public:
  enum class State : std::uint8_t { open, in_transfer, transferred };

  Header() = default;

  bool operator==(const Header&) const = default;

  State state() const { return static_cast<State>(word_ >> kStateShift & 3); }
  /// Bit i stands for slot i.
  unsigned valid_slots() const { return word_ & kAllSlots; }
  /// Returns kBinSlots if no slot is free.
  unsigned first_free_slot() const {
    return std::countr_one(static_cast<unsigned>(word_ | word_ >> kBinSlots) & kAllSlots);
  }

  Header with_claimed(unsigned slot) const { return next(word_ | claim_bit(slot)); }
  Header with_valid(unsigned slot) const { return next((word_ ^ claim_bit(slot)) | 1U << slot); }
  Header without(unsigned slot) const { return next(word_ & ~(claim_bit(slot) | 1U << slot)); }
  /// The state only ever advances.
  Header with_next_state() const { return next(word_ + (std::uint64_t{1} << kStateShift)); }

  static Header with_first_valid(unsigned count) { return Header((1U << count) - 1); }

 private:
  static constexpr unsigned kAllSlots = (1U << kBinSlots) - 1;
  static constexpr int kStateShift = 30;

  explicit Header(std::uint64_t word) : word_(word) {}

  static std::uint64_t claim_bit(unsigned slot) { return std::uint64_t{1} << (kBinSlots + slot); }
  static Header next(std::uint64_t word) { return Header(word + (std::uint64_t{1} << 32)); }

  std::uint64_t word_ = 0;
};

/// A key's whole hash and its reference. Loads acquire and stores release: a thread that sees a
/// reference also sees its record, and one that sees a slot reused also sees the changed header.
struct alignas(16) Slot {
  struct Contents {
    Reference reference;
    Hash hash;
  };

  Reference load_reference() const { return reference.load(std::memory_order_acquire); }
  Hash load_hash() const { return hash.load(std::memory_order_acquire); }

  /// For a slot that no other thread writes.
  void fill(Contents contents) {
    reference.store(contents.reference, std::memory_order_release);
    hash.store(contents.hash, std::memory_order_release);
  }

  /// The double-word compare-and-swap.
  [[nodiscard]] bool swap_if(Contents expected, Contents desired);

  std::atomic<Reference> reference;
  std::atomic<Hash> hash;
};

/// The value that a transfer stores in place of a key's hash, so that a concurrent replace fails
/// its CAS. The top bit is inverted, so no key of the same bin has this hash.
constexpr Hash transfer_key(Hash hash) { return ~hash; }

struct alignas(kCacheLineBytes) LinkBucket {
  std::array<Slot, kLinkSlots> slots;
};

struct alignas(kCacheLineBytes) Bin {
  Header load_header() const { return header.load(std::memory_order_acquire); }  // as for a Slot

  std::atomic<Header> header;
  /// links[0] is the number of the first link bucket. links[1] is the number of the second, and the
  /// third is adjacent to it. Zero means none. Each is set once.
  std::array<std::atomic<std::uint32_t>, 2> links;
  std::array<Slot, kPrimarySlots> slots;
};
static_assert(sizeof(Bin) == 64 && sizeof(LinkBucket) == 64);

}  // namespace stillcached::dlht
