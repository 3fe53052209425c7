#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <span>
#include <vector>

#include "core/log/record.h"

namespace stillcached {

struct LiveTotal {
  std::uint64_t items = 0;
  std::uint64_t bytes = 0;
};

/// Counts the live items and bytes of one segment, so that the cleaner can choose which segments to
/// clean. It is kept in DRAM. A clean stop saves it, and after a crash the usage scan counts it
/// again.
///
/// Records are counted in classes by the time left until their expiry, in powers of two. So the
/// cleaner knows what has expired without reading the segment. It knows at once if the TTLs are
/// alike, and at worst after twice the TTL.
///
/// One thread at a time adds; any thread removes and reads. The figures only guide the cleaner and
/// feed statistics, so the accesses are relaxed. Only those to `removed` are sequentially
/// consistent, as ChangedSegments requires.
class SegmentUsage {
 public:
  static constexpr unsigned kClassCount = 24;

  /// The form in which a usage is saved in the pool: a Summary, and a SavedClass for each expiry
  /// class in use.
  struct Summary {
    UnixTime start;
    UnixTime next_large_expiry;
    std::uint32_t largest_record_bytes;
    std::uint32_t tombstone_bytes;
    Sequence newest_tombstone;
  };
  struct SavedClass {
    std::uint32_t number;
    UnixTime last_expiry;
    std::uint64_t live_weight;
  };
  static_assert(sizeof(Summary) == 24 && sizeof(SavedClass) == 16);

  // These three require that no other thread changes the usage.
  Summary summary() const;
  std::vector<SavedClass> saved_classes() const;
  void restore(const Summary& summary, std::span<const SavedClass> classes);

  void reset(UnixTime now) {
    start_.store(now, kRelaxed);
    classes_in_use_.store(0, kRelaxed);
    largest_record_bytes_.store(0, kRelaxed);
    tombstone_bytes_.store(0, kRelaxed);
    newest_tombstone_.store(0, kRelaxed);
    next_large_expiry_.store(kNever, kRelaxed);
    for (ExpiryClass& totals : classes_) {
      totals.added.store(0, kRelaxed);
      totals.removed.store(0, kRelaxed);
      totals.last_expiry.store(0, kRelaxed);
    }
  }

  void add(Record record) {
    if (record.kind() == RecordKind::tombstone) {
      tombstone_bytes_.store(tombstone_bytes() + record.size_bytes(), kRelaxed);
      newest_tombstone_.store(std::max(newest_tombstone(), record.sequence()), kRelaxed);
      return;
    }
    // After each atomic access, the compiler would decode the record's header again.
    const std::size_t bytes = record.size_bytes();
    const std::uint64_t weight = weight_of(record);
    const UnixTime expiry = record.expiry();
    if (record.kind() == RecordKind::large_item) note_large_expiry(expiry);
    largest_record_bytes_.store(std::max(largest_record_bytes(), bytes), kRelaxed);
    const unsigned number = class_of(expiry);
    ExpiryClass& totals = classes_[number];
    totals.added.store(totals.added.load(kRelaxed) + weight, kRelaxed);
    totals.last_expiry.store(std::max(totals.last_expiry.load(kRelaxed), expiry), kRelaxed);
    classes_in_use_.store(classes_in_use_.load(kRelaxed) | 1U << number, kRelaxed);
  }

  void remove(Record record) {
    classes_[class_of(record.expiry())].removed.fetch_add(weight_of(record));
  }

  /// The live items and bytes, not counting tombstones or records that are known to have expired.
  LiveTotal live(UnixTime now) const {
    LiveTotal total;
    for (unsigned left = classes_in_use_.load(kRelaxed); left != 0; left &= left - 1) {
      const ExpiryClass& totals = classes_[std::countr_zero(left)];
      const UnixTime last_expiry = totals.last_expiry.load(kRelaxed);
      if (last_expiry != kNever && last_expiry <= now) continue;
      const std::uint64_t weight = totals.live_weight();
      total.items += weight / kItemWeight;
      total.bytes += weight % kPieceWeight;
    }
    return total;
  }

  /// The first time after `now` at which `live` leaves out more records, or kNever.
  UnixTime next_expiry(UnixTime now) const {
    UnixTime next = kNever;
    for (unsigned left = classes_in_use_.load(kRelaxed); left != 0; left &= left - 1) {
      const UnixTime last_expiry = classes_[std::countr_zero(left)].last_expiry.load(kRelaxed);
      if (last_expiry > now && (next == kNever || last_expiry < next)) next = last_expiry;
    }
    return next;
  }

  /// The items and pieces that the index holds, whether they have expired or not.
  std::uint64_t indexed_records() const {
    std::uint64_t records = 0;
    for (unsigned left = classes_in_use_.load(kRelaxed); left != 0; left &= left - 1) {
      const std::uint64_t weight = classes_[std::countr_zero(left)].live_weight();
      records += weight / kItemWeight + weight % kItemWeight / kPieceWeight;
    }
    return records;
  }

  /// The expiry class of a record of this segment. It does not change until the next `reset`.
  unsigned class_of(UnixTime expiry) const {
    if (expiry == kNever) return 0;
    const UnixTime seconds_left = expiry - std::min(expiry, start_.load(kRelaxed));
    return std::min<unsigned>(1 + std::bit_width(seconds_left), kClassCount - 1);
  }

  /// The size of the largest item or piece that was added, whether or not it is still live.
  std::size_t largest_record_bytes() const { return largest_record_bytes_.load(kRelaxed); }

  std::uint64_t tombstone_bytes() const { return tombstone_bytes_.load(kRelaxed); }
  Sequence newest_tombstone() const { return newest_tombstone_.load(kRelaxed); }

  /// The earliest expiry of a large item in this segment. Pieces carry no expiry, so the cleaner
  /// revisits the segment at that time to remove the item and its pieces.
  UnixTime next_large_expiry() const { return next_large_expiry_.load(kRelaxed); }
  void forget_large_expiries() { next_large_expiry_.store(kNever, kRelaxed); }
  void note_large_expiry(UnixTime expiry) {
    if (expiry != kNever && (next_large_expiry() == kNever || expiry < next_large_expiry())) {
      next_large_expiry_.store(expiry, kRelaxed);
    }
  }

 private:
  static constexpr std::memory_order kRelaxed = std::memory_order_relaxed;
  /// A weight packs the counts of items, pieces and bytes into one word, so that one addition
  /// changes all three.
  static constexpr std::uint64_t kItemWeight = std::uint64_t{1} << 44;
  static constexpr std::uint64_t kPieceWeight = std::uint64_t{1} << 24;
  static_assert(PoolGeometry::kMaxExtentBytes < kPieceWeight);

  struct ExpiryClass {
    std::atomic<std::uint64_t> added;
    std::atomic<std::uint64_t> removed;
    std::atomic<UnixTime> last_expiry;

    std::uint64_t live_weight() const {
      const std::uint64_t gone = removed.load();
      return std::max(added.load(kRelaxed), gone) - gone;
    }
  };

  static std::uint64_t weight_of(Record record) {
    return (record.is_item() ? kItemWeight : kPieceWeight) + record.size_bytes();
  }

  std::atomic<UnixTime> start_;
  std::atomic<unsigned> classes_in_use_;
  std::atomic<std::size_t> largest_record_bytes_;
  std::atomic<std::uint64_t> tombstone_bytes_;
  std::atomic<Sequence> newest_tombstone_;
  std::atomic<UnixTime> next_large_expiry_;
  std::array<ExpiryClass, kClassCount> classes_;
};

}  // namespace stillcached
