/// One cuckoo table of a fixed size. Thread-safe, by these rules:
///  - A slot changes only under the lock of its bucket. Two locks are taken in ascending order, and
///    those of a table before those of its successor.
///  - Readers ignore locks. To move a key, a writer copies it, increments the version of the key's
///    first bucket, and then clears the old slot. So a hit is always current, and a miss is valid
///    if that version did not change during the search.
///  - Once it has a successor, a table only loses keys.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/base/anonymous_memory.h"
#include "core/base/cpu.h"
#include "core/index/sampled_count.h"
#include "core/index/slot_line.h"
#include "core/index/table_chain.h"

namespace stillcached::cuckoo {

/// A slot's word. All zeroes is an empty slot.
///
///     63..45   44                       43..0
///     tag      in its second bucket     reference
class Entry {
 public:
  Entry() = default;
  Entry(Hash hash, Reference reference)
      : word_(std::max<Hash>(hash << kTagShift, Hash{1} << kTagShift) | reference) {}

  bool operator==(const Entry&) const = default;

  bool is_empty() const { return word_ == 0; }
  Reference reference() const { return word_ & (kInSecond - 1); }
  std::uint32_t tag() const { return static_cast<std::uint32_t>(word_ >> kTagShift); }
  bool is_in_second() const { return (word_ & kInSecond) != 0; }
  /// The tag and the second-bucket bit together, which is what a search compares.
  std::uint32_t label() const { return static_cast<std::uint32_t>(word_ >> kReferenceBits); }

  Entry in_other_bucket() const { return Entry(word_ ^ kInSecond); }
  Entry with_reference(Reference other) const { return Entry((word_ ^ reference()) | other); }

 private:
  static constexpr std::uint64_t kInSecond = std::uint64_t{1} << kReferenceBits;
  static constexpr int kTagShift = kReferenceBits + 1;

  explicit Entry(std::uint64_t word) : word_(word) {}

  std::uint64_t word_ = 0;
};

struct alignas(kCacheLineBytes) Bucket {
  SlotSet labelled_like(Entry entry) const {
    return slots_with_top_bits<kReferenceBits>(slots, entry.label());
  }
  SlotSet vacant() const { return labelled_like(Entry()); }

  // Loads acquire and stores release. A thread that sees a slot filled also sees its record, and
  // one that sees a slot cleared also sees the copy and the version that were stored before.
  Entry load(int slot) const { return slots[slot].load(std::memory_order_acquire); }
  void store(int slot, Entry entry) { slots[slot].store(entry, std::memory_order_release); }

  std::array<std::atomic<Entry>, kSlotsPerLine> slots;
};
static_assert(sizeof(Bucket) == 64);

/// A key's two buckets, and the entry that it would have in the first.
struct Probe {
  std::size_t first;
  std::size_t second;
  Entry entry;
};

class Table : public ChainedTable<Table> {
 public:
  /// A key's second bucket is at most this many buckets after its first. So a scan can find all
  /// keys that belong to a range of first buckets, even while they are being moved.
  static constexpr std::size_t kMaxReach = 1024;

  /// Holds the locks of two buckets, which may be the same.
  class Lock {
   public:
    Lock(Table& table, std::size_t one, std::size_t other);
    Lock(const Lock&) = delete;
    Lock& operator=(const Lock&) = delete;
    ~Lock();

   private:
    std::atomic<std::uint32_t>* lower_;
    std::atomic<std::uint32_t>* upper_;
  };

  /// May throw std::bad_alloc.
  explicit Table(std::size_t bucket_count);

  std::size_t bucket_count() const { return bucket_count_; }
  std::size_t slot_count() const { return bucket_count_ * kSlotsPerLine; }
  std::size_t memory_bytes() const { return bucket_count_ * sizeof(Bucket); }
  Bucket& bucket(std::size_t number) const { return buckets_[number]; }

  /// Rises with the hash, so a migration reads and writes both tables in order.
  std::size_t first_bucket(Hash hash) const { return scale_down(hash, bucket_count_); }
  /// Returns the other bucket of an entry that is in `bucket`, without reading its record.
  std::size_t other_bucket(std::size_t bucket, Entry entry) const {
    const std::size_t distance = 1 + (entry.tag() >> 9 & (reach_ - 1));
    return wrap(bucket + (entry.is_in_second() ? bucket_count_ - distance : distance));
  }
  Probe probe(Hash hash, Reference reference = kNoReference) const {
    const Entry entry(hash, reference);
    const std::size_t first = first_bucket(hash);
    return {first, other_bucket(first, entry), entry};
  }

  /// Calls `accept` with each slot whose tag matches and with its entry, until it returns true.
  template <typename Accept>
  bool search(const Probe& probe, Accept&& accept) const {
    unsigned matches = bucket(probe.first).labelled_like(probe.entry).bits() |
                       bucket(probe.second).labelled_like(probe.entry.in_other_bucket()).bits()
                           << 8;
    for (; matches != 0; matches &= matches - 1) {
      const int bit = std::countr_zero(matches);
      std::atomic<Entry>& slot = bucket(bit < 8 ? probe.first : probe.second).slots[bit % 8];
      const Entry entry = slot.load(std::memory_order_acquire);  // as in Bucket::load
      if (!entry.is_empty() && accept(slot, entry)) return true;
    }
    return false;
  }

  /// Changes whenever a key moves whose first bucket is `bucket`, or is in the same lock stripe.
  std::uint32_t version(std::size_t bucket) const {
    // Acquire: the buckets are read after this.
    return stripe(bucket).load(std::memory_order_acquire) / kOneVersion;
  }

  /// Moves the entry in a slot to its other bucket. False if the slot has changed, or that bucket
  /// is full, or the table has a successor.
  bool move(std::size_t from, int slot, Entry entry);

  /// Appends at least those keys whose first bucket is in [from, to) and that stay in the table for
  /// the whole call.
  void collect(std::size_t from, std::size_t to, std::vector<Reference>& references) const;

  SampledCount keys;

 private:
  static constexpr std::size_t kStripes = 2048;
  static constexpr std::uint32_t kLocked = 1;
  static constexpr std::uint32_t kOneVersion = 2;

  std::size_t wrap(std::size_t bucket) const {
    return bucket < bucket_count_ ? bucket : bucket - bucket_count_;
  }
  std::atomic<std::uint32_t>& stripe(std::size_t bucket) const {
    return stripes_[bucket % kStripes];
  }

  AnonymousMemory memory_;
  Bucket* const buckets_;
  const std::size_t bucket_count_;
  const std::size_t reach_;
  alignas(kCacheLineBytes) mutable std::array<std::atomic<std::uint32_t>, kStripes> stripes_{};
};

}  // namespace stillcached::cuckoo
