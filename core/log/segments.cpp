#include "core/log/segments.h"

#include <algorithm>

#include "core/log/segment_reader.h"

namespace stillcached {

Segments::Segments(const Pool& pool, FreeExtents& free_extents, Eras& eras, const PoolClock& clock)
    : pool_(pool),
      free_extents_(free_extents),
      eras_(eras),
      clock_(clock),
      max_value_bytes_(std::min<std::size_t>(pool.extent_bytes() / 16, 32 << 10)),
      salts_(pool.table_rows()),
      usage_entries_(pool.table_rows() * sizeof(UsageEntry), AnonymousMemory::Pages::small),
      changes_(pool.table_rows()),
      syncs_(pool) {
  for (const ExtentId extent : pool.segments()) adopt(extent, pool.owner(extent));
}

std::size_t Segments::max_record_bytes() const {
  return Record::aligned(sizeof(RecordHeader) + kMaxKeyBytes +
                         RecordHeader::bytes_of(RecordHeader::kOptionalFields) + max_value_bytes_);
}

void Segments::adopt(ExtentId extent, ExtentOwner owner) {
  salts_[extent] = salt_of(pool_, owner.name);
  by_age_.emplace(owner.name, extent);
}

void Segments::make_void(Reference reference) const {
  std::byte* start = pool_.at(reference);
  write_checksum(start, Record(start).checksum() ^ Record::kVoidSalt);
  pool_.persistence().flush_and_fence(FlushKind::record, start, sizeof(RecordHeader::checksum));
}

std::optional<ExtentId> Segments::open(ExtentUse use, Claim claim) {
  const std::optional<ExtentId> extent = free_extents_.take(claim);
  if (!extent) return std::nullopt;
  // Under the mutex, so that `oldest_item_era` never overlooks a segment of an era that has begun.
  const std::scoped_lock lock(list_mutex_);
  const std::optional<Era> era = eras_.advance();
  if (!era) {
    free_extents_.give_back(*extent);
    free_extents_.running_low().ring();
    return std::nullopt;
  }
  usage_entry(*extent).usage.reset(clock_.now());
  usage_entry(*extent).counted_bytes = UsageEntry::kAll;
  pool_.entry(*extent).clear();
  pool_.set_owner(*extent, {use, *era});
  adopt(*extent, {use, *era});
  syncs_.note_open(*extent);
  note_changed(*extent);
  return extent;
}

void Segments::seal(ExtentId extent) const {
  pool_.entry(extent).sealed_era = eras_.current();
  note_changed(extent);
  // The row's cache line is flushed so that a restart examines only the segments that were open.
  pool_.flush_row(extent);
}

void Segments::unseal(ExtentId extent) {
  ExtentEntry& entry = pool_.entry(extent);
  // A crash may have left whole records after a torn one. They have this segment's salt and would
  // pass as valid, so the rest of the segment is zeroed.
  const std::span<std::byte> tail = pool_.bytes_of(extent).subspan(entry.committed_bytes);
  std::ranges::fill(tail, std::byte{0});
  pool_.make_durable(FlushKind::record, tail);

  entry.sealed_era = 0;
  pool_.flush_row(extent);
  syncs_.note_open(extent);
  note_changed(extent);
}

void Segments::retire(ExtentId extent) {
  take_out_of_log(extent, ExtentUse::free);
  free_extents_.give_back(extent);
}

void Segments::free_quarantined() {
  for (const ExtentId extent : pool_.extents_in(ExtentUse::quarantined)) {
    pool_.set_owner(extent, {.use = ExtentUse::free});
    free_extents_.give_back(extent);
  }
}

void Segments::take_out_of_log(ExtentId extent, ExtentUse next_use) {
  const Era opened_era = pool_.owner(extent).name;
  {
    const std::scoped_lock lock(list_mutex_);
    by_age_.erase(opened_era);
  }
  syncs_.forget(extent);
  pool_.set_owner(extent, {.use = next_use});
  // If the row were not cleared, later damage to it would look like the loss of the records that
  // the segment once had.
  pool_.entry(extent).clear();
  note_changed(extent);
  // Otherwise a power cut could bring back a part of the segment, with new bytes in the rest.
  pool_.persistence().sync(&pool_.entry(extent), sizeof(ExtentEntry));
}

std::vector<ExtentId> Segments::list() const {
  const std::scoped_lock lock(list_mutex_);
  std::vector<ExtentId> extents;
  extents.reserve(by_age_.size());
  for (const auto& [era, extent] : by_age_) extents.push_back(extent);
  return extents;
}

std::optional<ExtentId> Segments::first_after(Era era) const {
  const std::scoped_lock lock(list_mutex_);
  const auto found = by_age_.upper_bound(era);
  return found != by_age_.end() ? std::optional(found->second) : std::nullopt;
}

Era Segments::oldest_item_era(ExtentId excluded) const {
  const std::scoped_lock lock(list_mutex_);
  for (const auto& [era, extent] : by_age_) {
    if (extent != excluded && pool_.owner(extent).use == ExtentUse::segment) return era;
  }
  return eras_.current() + 1;
}

}  // namespace stillcached
