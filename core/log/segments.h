/// Manages the segments of the log, from opening to retirement.
///
/// A segment is an extent that records are appended to while it is open. Its row in the pool's
/// extent table holds what must survive a crash. The rest of its state is kept here, in DRAM.
#pragma once

#include <atomic>
#include <cstdint>
#include <limits>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "core/base/anonymous_memory.h"
#include "core/base/cpu.h"
#include "core/log/changed_segments.h"
#include "core/log/eras.h"
#include "core/log/large_value_sizes.h"
#include "core/log/log_sync.h"
#include "core/log/record.h"
#include "core/log/segment_usage.h"
#include "core/pool/free_extents.h"
#include "core/pool/pool.h"
#include "core/pool/pool_clock.h"

namespace stillcached {

/// A segment's usage, and how far the usage scan has got in counting it. An entry of all zeroes
/// means that the scan has not begun on the segment.
struct alignas(kCacheLineBytes) UsageEntry {
  static constexpr std::uint32_t kAll = std::numeric_limits<std::uint32_t>::max();

  /// `usage` covers the records below this offset. The usage scan advances the offset past a live
  /// record only while it holds the lock of that record's key.
  std::atomic<std::uint32_t> counted_bytes;
  ChangedSegments::Flag has_changed;
  SegmentUsage usage;

  bool is_counted() const { return counted_bytes == kAll; }
};

/// Opens, seals and retires segments, and gives access to their records. Thread-safe.
class Segments {
 public:
  Segments(const Pool& pool, FreeExtents& free_extents, Eras& eras, const PoolClock& clock);

  const Pool& pool() const { return pool_; }

  /// The most value bytes in one record. It bounds the waste at a segment's end to a sixteenth.
  std::size_t max_value_bytes() const { return max_value_bytes_; }
  std::size_t max_record_bytes() const;
  /// The value bytes of a full piece. They make the size of its record a power of two, so that
  /// pieces fill a segment exactly.
  std::size_t max_piece_bytes(std::size_t key_bytes) const {
    return max_value_bytes_ - piece_overhead_bytes(key_bytes);
  }

  bool is_within_bounds(Reference reference) const {
    const std::size_t room = pool_.extent_bytes() - offset_of(reference);
    return pool_.extent_of(reference) < pool_.table_rows() && room >= sizeof(RecordHeader) &&
           reference % kRecordAlignment == 0 && record(reference).size_bytes() <= room;
  }
  /// The record at `reference`, unless it would reach outside its extent. Does not verify the
  /// checksum.
  std::optional<Record> record_within_bounds(Reference reference) const {
    return is_within_bounds(reference) ? std::optional(record(reference)) : std::nullopt;
  }

  /// Requires a reference that is known to be within bounds.
  Record record(Reference reference) const { return Record(pool_.at(reference)); }
  /// Verifies the record's checksum, which is salted with a number of its segment.
  bool is_intact(Reference reference) const {
    return record(reference).implied_salt() == salt(pool_.extent_of(reference));
  }

  /// Voids a record. On DAX that is durable on return. Requires that the index does not hold
  /// `reference`.
  void make_void(Reference reference) const;

  /// See salt_of.
  std::uint32_t salt(ExtentId extent) const { return salts_[extent]; }
  std::uint32_t offset_of(Reference reference) const {
    return static_cast<std::uint32_t>(reference & (pool_.extent_bytes() - 1));
  }
  UsageEntry& usage_entry(ExtentId extent) const { return usage_entries_.as<UsageEntry>()[extent]; }
  unsigned expiry_class(Reference reference) const {
    return usage_entry(pool_.extent_of(reference)).usage.class_of(record(reference).expiry());
  }

  void prefetch_usage(Reference reference) const {
    prefetch(&usage_entry(pool_.extent_of(reference)));
  }

  /// Counts a record that the index holds, or a tombstone. One thread at a time for each segment.
  void note_live(ExtentId extent, Record record) {
    usage_entry(extent).usage.add(record);
    if (record.kind() == RecordKind::large_item) large_values_.add(record);
  }

  /// Takes an intact record out of its segment's usage, once the index has stopped pointing at it.
  /// Requires the lock of its key. Returns false if the usage scan has not counted it.
  bool note_dead(Reference reference) {
    UsageEntry& segment = usage_entry(pool_.extent_of(reference));
    if (offset_of(reference) >= segment.counted_bytes) return false;
    segment.usage.remove(record(reference));
    note_changed(pool_.extent_of(reference));
    if (record(reference).kind() == RecordKind::large_item) large_values_.remove(record(reference));
    return true;
  }

  /// Call after changing a segment's usage or its row of the extent table, so that the cleaner
  /// looks at it again. Appends need no call, since the cleaner always looks at the open segments.
  void note_changed(ExtentId extent) const {
    changes_.note(extent, usage_entry(extent).has_changed);
  }
  /// Calls `visit(extent)` for each extent that has changed since the last call. For the cleaner.
  template <typename Visit>
  void take_changed(Visit visit) {
    changes_.take([this](ExtentId extent) -> auto& { return usage_entry(extent).has_changed; },
                  visit);
  }

  /// The sizes of the live large values, among the records that have been counted in a usage.
  LargeValueSizes& large_values() { return large_values_; }

  /// Opens a new segment. Returns nothing if no extent is available to `claim`, or if the era is at
  /// its ceiling.
  [[nodiscard]] std::optional<ExtentId> open(ExtentUse use, Claim claim);
  bool can_open(Claim claim) const { return free_extents_.can_serve(claim); }
  void seal(ExtentId extent) const;
  /// Makes a sealed segment open again. Syncs.
  void unseal(ExtentId extent);

  /// Frees a sealed segment. Syncs. Requires that no reader can reach it, and that whatever took
  /// the place of its records is durable.
  void retire(ExtentId extent);
  /// Like `retire`, but keeps the extent out of use until `free_quarantined`.
  void quarantine(ExtentId extent) { take_out_of_log(extent, ExtentUse::quarantined); }
  /// Requires that there is no index.
  void free_quarantined();

  LogSync& syncs() { return syncs_; }

  /// All segments, oldest first. This copies the whole list, so it suits only work on the whole
  /// log.
  std::vector<ExtentId> list() const;

  /// The oldest segment that was opened after `era`.
  std::optional<ExtentId> first_after(Era era) const;

  /// The era in which the oldest segment that may hold items was opened, not counting `excluded`.
  /// If a record is from an earlier era, no older item of its key exists outside `excluded`.
  Era oldest_item_era(ExtentId excluded) const;

 private:
  void take_out_of_log(ExtentId extent, ExtentUse next_use);
  void adopt(ExtentId extent, ExtentOwner owner);

  const Pool& pool_;
  FreeExtents& free_extents_;
  Eras& eras_;
  const PoolClock& clock_;
  const std::size_t max_value_bytes_;
  /// Kept apart from the usage entries, because every read needs a salt, and writes would keep
  /// invalidating a cache line that also held a usage.
  std::vector<std::uint32_t> salts_;
  AnonymousMemory usage_entries_;
  ChangedSegments changes_;

  mutable std::mutex list_mutex_;
  std::map<Era, ExtentId> by_age_;
  LogSync syncs_;
  LargeValueSizes large_values_;
};

}  // namespace stillcached
