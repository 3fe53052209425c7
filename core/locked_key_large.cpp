/// The part of LockedKey that writes large values. It first writes ("stages") the value's pieces,
/// over as many batches as that takes, and then writes the item, which makes the value visible.
#include <algorithm>
#include <cstdint>
#include <memory>
#include <string>

#include "core/catalog/commit.h"
#include "core/locked_key.h"

namespace stillcached {
namespace {

/// How much of `bytes` large values may take. The rest is left for record headers, the unused ends
/// of segments, and the extents that are kept free.
std::size_t share_for_pieces(std::size_t bytes) { return bytes / 8 * 5; }

void end_staging(Catalog& catalog, PendingWrite& pending) {
  const PendingWrite::Staged& staged = *pending.staged;
  catalog.large_writes().finish(staged.value.id, staged.admitted_bytes);
  if (!catalog.may_evict()) catalog.quota().end_large(staged.granted_bytes, staged.written_bytes);
  pending.staged.reset();
}

}  // namespace

void discard_staged(Catalog& catalog, const Key& key, PendingWrite& pending) {
  const LargeValue value = pending.staged->value;
  const std::uint32_t pieces_written = pending.staged->pieces_written;
  end_staging(catalog, pending);
  catalog.remove_pieces(key, value.id, pieces_written);
  if (!catalog.may_evict()) catalog.note_room_made();
}

[[gnu::noinline]] WriteStatus LockedKey::put_large(const NewItem& item) {
  constexpr std::size_t kBytesPerBatch = std::size_t{2} << 20;

  const Sequence kept_version = item.kept.empty() || !is_present_ ? 0 : old_version();
  if (pending_.staged && must_start_over(kept_version)) discard_staged(catalog_, key_, pending_);
  WriteStatus status =
      pending_.staged ? WriteStatus::done : begin_staging(item.value_bytes(), kept_version);
  if (status == WriteStatus::done && !catalog_.may_evict()) status = take_quota_for_staged();
  if (status != WriteStatus::done) return status;

  const LargeValue& value = pending_.staged->value;
  for (std::size_t written_bytes = 0; pending_.staged->pieces_written < value.piece_count();
       written_bytes += value.piece_bytes) {
    status = written_bytes < kBytesPerBatch ? write_next_piece(item) : WriteStatus::unfinished;
    if (status != WriteStatus::done) return status;
  }
  status = publish_large_item(item, value);
  if (status != WriteStatus::done) return status;

  const std::size_t cost = Quota::cost_of_large(key_.bytes.size(), value);
  const bool was_granted_some = pending_.staged->granted_bytes > 0;
  end_staging(catalog_, pending_);
  remove_old_pieces();
  if (!catalog_.may_evict() && old_cost() > cost) catalog_.quota().give_back(old_cost() - cost);
  // The write may have been granted more quota than the value finally uses. A new measurement
  // recovers the difference.
  if (was_granted_some) catalog_.quota().ask_for_measurement();
  return status;
}

bool LockedKey::must_start_over(Sequence kept_version) const {
  const PendingWrite::Staged& staged = *pending_.staged;
  return staged.kept_version != kept_version ||
         staged.index_rebuilds != catalog_.index_health().rebuilds() ||
         !can_ever_fit(staged.value.total_bytes) ||
         catalog_.large_writes().exceed(staged.admitted_bytes, staging_limit_bytes());
}

/// The current size of the index is ignored, because the index shrinks as small items are evicted
/// to make room for the value. With -M the limit is not checked here. The quota decides instead,
/// which lets a value be overwritten even if the limit has been lowered.
bool LockedKey::can_ever_fit(std::size_t value_bytes) const {
  return value_bytes <= UINT32_MAX / 2 &&
         (!catalog_.may_evict() || value_bytes <= share_for_pieces(catalog_.limit_bytes()));
}

/// The limit on the total size of all large values that are being written. With -M it applies only
/// to the bytes that the quota has not granted to them.
std::size_t LockedKey::staging_limit_bytes() const {
  if (!catalog_.may_evict()) return catalog_.quota().overwrite_reserve();
  const std::size_t limit_bytes = catalog_.limit_bytes();
  return share_for_pieces(limit_bytes - std::min(limit_bytes, catalog_.index_space().used_bytes()));
}

WriteStatus LockedKey::begin_staging(std::size_t value_bytes, Sequence kept_version) {
  if (!can_ever_fit(value_bytes)) return WriteStatus::out_of_memory;
  const LargeValue value = {.id = 0,
                            .total_bytes = static_cast<std::uint32_t>(value_bytes),
                            .piece_bytes = static_cast<std::uint32_t>(
                                catalog_.segments().max_piece_bytes(key_.bytes.size()))};
  const std::size_t cost = Quota::cost_of_large(key_.bytes.size(), value);
  std::size_t admitted_bytes = catalog_.may_evict() ? value_bytes : std::min(old_cost(), cost);
  std::size_t granted_bytes = 0;
  if (!catalog_.large_writes().try_admit(admitted_bytes, staging_limit_bytes())) {
    if (catalog_.may_evict()) return WriteStatus::must_wait;
    // Other writes are using the room that is reserved for overwrites. This write can still go
    // ahead if the quota has ample room for the whole value.
    admitted_bytes = 0;
    granted_bytes = cost + lack_of_overwrite_reserve(value);
    if (!catalog_.quota().take_for_large_if_ample(granted_bytes)) return WriteStatus::must_wait;
  }
  pending_.staged = std::make_unique<PendingWrite::Staged>(
      PendingWrite::Staged{.key = std::string(key_.bytes),
                           .value = value,
                           .kept_version = kept_version,
                           .index_rebuilds = catalog_.index_health().rebuilds(),
                           .admitted_bytes = admitted_bytes,
                           .granted_bytes = granted_bytes});
  return WriteStatus::done;
}

/// Takes quota for the amount by which the staged value exceeds the old one. It is called at each
/// attempt, since the old value may have changed in between.
WriteStatus LockedKey::take_quota_for_staged() {
  PendingWrite::Staged& staged = *pending_.staged;
  Quota& quota = catalog_.quota();
  const std::size_t cost = Quota::cost_of_large(key_.bytes.size(), staged.value);
  const std::size_t growth = cost - std::min(cost, old_cost());
  if (growth <= staged.granted_bytes) return WriteStatus::done;

  const std::size_t wanted =
      growth - staged.granted_bytes + lack_of_overwrite_reserve(staged.value);
  const Quota::Answer answer =
      quota.take_for_large(wanted, reader_.now(), pending_.waiting_for_quota_since);
  if (answer == Quota::Answer::granted) staged.granted_bytes += wanted;
  return status_of(answer);
}

/// The bytes by which the overwrite reserve is too small for `value`. The writer must be granted
/// these too: a large value is accepted only if there will be room to overwrite it.
std::size_t LockedKey::lack_of_overwrite_reserve(const LargeValue& value) const {
  const std::size_t needed = Quota::room_to_overwrite(
      LargeValueSizes::rounded_up(bytes_of_pieces(key_.bytes.size(), value)));
  return needed - std::min(needed, catalog_.quota().overwrite_reserve());
}

WriteStatus LockedKey::write_next_piece(const NewItem& item) {
  LargeValue& value = pending_.staged->value;
  const std::uint32_t number = pending_.staged->pieces_written;
  const std::size_t offset = std::size_t{number} * value.piece_bytes;
  const RecordFields fields = {
      .kind = RecordKind::piece,
      .key = key_.bytes,
      .value_bytes = std::min<std::size_t>(value.piece_bytes, value.total_bytes - offset),
      .expiry_or_piece_number = number};
  Append append = reserve(fields.size_bytes());
  if (!append) return lack_of_space();
  if (value.id == 0) {
    value.id = next_sequence();
    catalog_.large_writes().name(value.id);
  }
  append.write(fields, value.id,
               [&](char* target) { item.copy_value(offset, fields.value_bytes, target); });
  const Change change = {Change::Kind::stage, key_, Catalog::piece_hash(key_, value.id, number)};
  const WriteStatus status = status_after(commit(catalog_, change, &append), change.index_hash);
  if (status == WriteStatus::done) {
    ++pending_.staged->pieces_written;
    pending_.staged->written_bytes += fields.size_bytes();
    if (!catalog_.may_evict()) catalog_.quota().note_piece(fields.size_bytes());
    reader_.count_large_bytes(fields.value_bytes);
    pending_.waiting_since.reset();
  }
  return status;
}

void LockedKey::remove_old_pieces() {
  if (!is_intact_ || old_record().kind() != RecordKind::large_item) return;
  const LargeValue value = old_record().large_value();
  catalog_.remove_pieces(key_, value.id, value.piece_count());
}

}  // namespace stillcached
