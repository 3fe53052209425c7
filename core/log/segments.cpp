#include "core/log/segments.h"

#include <algorithm>
#include <cstring>

namespace stillcached {

Segments::Segments(const Pool& pool, FreeExtents& free_extents, Eras& eras, const Clock& clock)
    : pool_(pool),
      free_extents_(free_extents),
      eras_(eras),
      clock_(clock),
      max_value_bytes_(std::min<std::size_t>(pool.extent_bytes() / 16, 32 << 10)),
      salts_(pool.table_rows()),
      tallies_(pool.table_rows() * sizeof(SegmentTally), AnonymousMemory::Pages::small) {
  for (ExtentId extent = 0; extent < pool.table_rows(); ++extent) {
    const ExtentOwner owner = pool.owner(extent);
    if (owner.is_segment()) adopt(extent, owner);
  }
}

std::size_t Segments::max_record_bytes() const {
  return Record::aligned(sizeof(RecordHeader) + kMaxKeyBytes + sizeof(RecordFields::client_flags) +
                         sizeof(Sequence) + max_value_bytes_);
}

void Segments::adopt(ExtentId extent, ExtentOwner owner) {
  // The seed is secret, so a client cannot plant a value whose leftovers would pass as a record.
  salts_[extent] = static_cast<std::uint32_t>(
      hash_bytes(&owner.name, sizeof(owner.name), pool_.root().identity.hash_seed));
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
  // Under the mutex, so that `horizon` never overlooks a segment of an era that has begun.
  const std::scoped_lock lock(list_mutex_);
  const std::optional<Era> era = eras_.advance();
  if (!era) {
    free_extents_.give_back(*extent);
    free_extents_.running_low().ring();
    return std::nullopt;
  }
  tally(*extent).usage.reset(clock_.now());
  tally(*extent).counted_bytes = SegmentTally::kAll;
  ExtentEntry& entry = pool_.entry(*extent);
  entry.committed_bytes = 0;
  entry.sealed_era = 0;
  entry.cleaning = 0;
  pool_.set_owner(*extent, {use, *era});
  adopt(*extent, {use, *era});
  if (pool_.persistence().method() == Persistence::Method::syncs) newly_opened_.push_back(*extent);
  return extent;
}

void Segments::seal(ExtentId extent) const {
  ExtentEntry& entry = pool_.entry(extent);
  entry.sealed_era = eras_.current();
  // So that a restart looks into no more segments than were open.
  pool_.persistence().flush_and_fence(FlushKind::extent_table, &entry, sizeof(entry));
}

void Segments::unseal(ExtentId extent) {
  ExtentEntry& entry = pool_.entry(extent);
  // A crash may have left records past a torn one. They have this segment's salt, and would pass.
  std::byte* tail = pool_.at(pool_.start_of(extent) + entry.committed_bytes);
  const std::size_t tail_bytes = pool_.extent_bytes() - entry.committed_bytes;
  std::memset(tail, 0, tail_bytes);
  pool_.persistence().flush_and_fence(FlushKind::record, tail, tail_bytes);
  pool_.persistence().sync(tail, tail_bytes);

  const std::scoped_lock lock(sync_mutex_);
  entry.sealed_era = 0;
  pool_.persistence().flush_and_fence(FlushKind::extent_table, &entry, sizeof(entry));
  synced_bytes_.emplace(extent, 0);
}

void Segments::retire(ExtentId extent) {
  take_out_of_log(extent, ExtentUse::free);
  free_extents_.give_back(extent);
}

void Segments::free_quarantined() {
  for (ExtentId extent = 0; extent < pool_.table_rows(); ++extent) {
    if (pool_.owner(extent).use != ExtentUse::quarantined) continue;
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
  pool_.set_owner(extent, {.use = next_use});
  // Otherwise a power cut could bring back a part of the segment, with new bytes in the rest.
  pool_.persistence().sync(&pool_.entry(extent), sizeof(ExtentEntry));
}

void Segments::sync() {
  Persistence& persistence = pool_.persistence();
  if (persistence.method() != Persistence::Method::syncs) return;
  const std::scoped_lock sync_lock(sync_mutex_);
  if (!has_synced_) {
    // What the last process left unsynced is not known.
    pool_.sync_all();
    has_synced_ = true;
  }
  {
    const std::scoped_lock list_lock(list_mutex_);
    for (const ExtentId extent : newly_opened_) synced_bytes_[extent] = 0;
    newly_opened_.clear();
  }
  for (auto segment = synced_bytes_.begin(); segment != synced_bytes_.end();) {
    auto& [extent, synced_bytes] = *segment;
    const bool is_sealed = pool_.entry(extent).sealed_era != 0;
    const std::uint64_t committed_bytes = pool_.entry(extent).committed_bytes;
    if (committed_bytes > synced_bytes) {
      persistence.sync(pool_.at(pool_.start_of(extent) + synced_bytes),
                       committed_bytes - synced_bytes);
    }
    synced_bytes = committed_bytes;
    segment = is_sealed ? synced_bytes_.erase(segment) : std::next(segment);
  }
  persistence.sync(pool_.memory().metadata.data(), pool_.memory().metadata.size());
}

std::vector<ExtentId> Segments::list() const {
  const std::scoped_lock lock(list_mutex_);
  std::vector<ExtentId> extents;
  extents.reserve(by_age_.size());
  for (const auto& [era, extent] : by_age_) extents.push_back(extent);
  return extents;
}

Era Segments::horizon(ExtentId excluded) const {
  const std::scoped_lock lock(list_mutex_);
  for (const auto& [era, extent] : by_age_) {
    if (extent != excluded && pool_.owner(extent).use == ExtentUse::segment) return era;
  }
  return eras_.current() + 1;
}

}  // namespace stillcached
