/// The part of LockedKey that reads and writes large values. A write first puts ("stages") the
/// pieces of one new run into the log, over as many batches as that takes, and then writes the
/// item, which makes the value visible.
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

void end_staging(Catalog& catalog, PendingRequest& pending) {
  const PendingRequest::Staged& staged = *pending.staged;
  catalog.large_writes().finish(staged.run.id, staged.admitted_bytes);
  if (!catalog.may_evict()) catalog.quota().end_large(staged.granted_bytes, staged.written_bytes);
  pending.staged.reset();
}

}  // namespace

void discard_staged(Catalog& catalog, const Key& key, PendingRequest& pending) {
  const Sequence run_id = pending.staged->run.id;
  const std::uint32_t pieces_written = pending.staged->pieces_written;
  end_staging(catalog, pending);
  catalog.remove_pieces(key, run_id, pieces_written);
  if (!catalog.may_evict()) catalog.note_room_made();
}

const Item* LockedKey::read() {
  if (!is_present_ || old_record().kind() == RecordKind::item) return item();
  return is_large() ? load(old_record().large_value()) : reader_.load_fetched(old_record());
}

const Item* LockedKey::read_to_extend(ValueEnd end, std::size_t added_bytes) {
  if (!is_present_ || !is_large()) return read();
  const LargeValue value = old_record().large_value();
  merged_runs_ = value.runs_to_merge(end, added_bytes);
  // An append to a value that every get misses must fail, or its client would never set it anew.
  if (catalog_.damage_found() > 0 && load(value) == nullptr) return nullptr;
  return load(value.part(merged_runs_));
}

[[gnu::noinline]] const Item* LockedKey::load(const LargeValue& runs) {
  // A command that takes many batches verifies the old value only in the first of them.
  const bool was_checked = pending_.staged && pending_.staged->kept_version == old_version();
  is_present_ = reader_.load_pieces(key_, runs, /*verifies=*/!was_checked);
  return item();
}

[[gnu::noinline]] RequestStatus LockedKey::extend(const NewItem& item) {
  CHECK(is_present_);
  if (!is_large()) return put(item);
  NewItem added = item;
  added.kept = {};
  return reported(
      put_spliced(item, {old_record().large_value(), merged_runs_}), added,
      item.before.empty() ? ChangeListener::Value::appended : ChangeListener::Value::prepended);
}

[[gnu::noinline]] RequestStatus LockedKey::put_large(const NewItem& item) {
  return put_spliced(item, {});
}

RequestStatus LockedKey::put_spliced(const NewItem& item, const Splice& splice) {
  RequestStatus status = stage_run(item, splice);
  if (status != RequestStatus::done) return status;

  // Shared runs lie in old segments. Without a second chance, a value that has only just been
  // written would be evicted with them.
  const bool extends = !splice.base.runs().empty();
  const AccessLevel level =
      extends ? AccessLevel::replaced_a_warm_item : after_overwrite(old_access_level());
  const LargeValue value = splice.result(pending_.staged->run);
  status = publish_large_item(item, value, level);
  if (status != RequestStatus::done) return status;

  // A crash may come before the cleaner's next step.
  if (!catalog_.may_evict()) catalog_.record_largest_value(/*may_lower=*/false);
  const std::size_t cost = Quota::cost_of_large(key_.bytes.size(), value);
  const bool was_granted_some = pending_.staged->granted_bytes > 0;
  end_staging(catalog_, pending_);
  extends ? catalog_.remove_pieces(key_, splice.base.part(splice.replaced)) : remove_old_pieces();
  if (!catalog_.may_evict() && old_cost() > cost) catalog_.quota().give_back(old_cost() - cost);
  // The write may have been granted more quota than the value finally uses. A new measurement
  // recovers the difference.
  if (was_granted_some) catalog_.quota().ask_for_measurement();
  return status;
}

/// Returns `done` once all pieces of the new run, which holds the value of `item`, are in the log.
RequestStatus LockedKey::stage_run(const NewItem& item, const Splice& splice) {
  constexpr std::size_t kBytesPerBatch = std::size_t{2} << 20;

  const bool keeps_old_bytes = is_present_ && !(item.kept.empty() && splice.base.runs().empty());
  const Sequence kept_version = keeps_old_bytes ? old_version() : 0;
  if (pending_.staged && must_start_over(splice, kept_version)) {
    discard_staged(catalog_, key_, pending_);
  }
  RequestStatus status = pending_.staged ? RequestStatus::done
                                         : begin_staging(splice, item.value_bytes(), kept_version);
  if (status != RequestStatus::done) return status;

  const PieceRun& run = pending_.staged->run;
  if (!catalog_.may_evict()) status = take_quota_for_staged(splice.result(run));
  for (std::size_t written_bytes = 0;
       status == RequestStatus::done && pending_.staged->pieces_written < run.piece_count();
       written_bytes += run.piece_bytes) {
    status = written_bytes < kBytesPerBatch ? write_next_piece(item) : RequestStatus::unfinished;
  }
  return status;
}

bool LockedKey::must_start_over(const Splice& splice, Sequence kept_version) const {
  const PendingRequest::Staged& staged = *pending_.staged;
  return staged.kept_version != kept_version ||
         staged.index_rebuilds != catalog_.index_health().rebuilds() ||
         !can_ever_fit(splice.result(staged.run).total_bytes()) ||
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

RequestStatus LockedKey::begin_staging(const Splice& splice, std::size_t run_bytes,
                                       Sequence kept_version) {
  const LargeValue shared = splice.result({});
  if (!can_ever_fit(shared.total_bytes() + run_bytes)) return RequestStatus::out_of_memory;
  const std::size_t key_bytes = key_.bytes.size();
  const PieceRun run = {
      .id = 0,
      .total_bytes = static_cast<std::uint32_t>(run_bytes),
      .piece_bytes = static_cast<std::uint32_t>(catalog_.segments().max_piece_bytes(key_bytes))};
  const LargeValue value = splice.result(run);
  // The shared runs need no room, since they are not written again.
  const std::size_t shared_cost = Quota::cost_of_pieces(key_bytes, shared);
  const std::size_t cost = Quota::cost_of_large(key_bytes, value) - shared_cost;
  std::size_t admitted_bytes =
      catalog_.may_evict() ? run_bytes : std::min(old_cost() - shared_cost, cost);
  std::size_t granted_bytes = 0;
  if (!catalog_.large_writes().try_admit(admitted_bytes, staging_limit_bytes())) {
    if (catalog_.may_evict()) return RequestStatus::must_wait;
    // Other writes are using the room that is reserved for overwrites. This write can still go
    // ahead if the quota has ample room for the whole run.
    admitted_bytes = 0;
    granted_bytes = cost + lack_of_overwrite_reserve(value);
    if (!catalog_.quota().take_for_large_if_ample(granted_bytes)) return RequestStatus::must_wait;
  }
  pending_.staged = std::make_unique<PendingRequest::Staged>(
      PendingRequest::Staged{.key = std::string(key_.bytes),
                             .run = run,
                             .kept_version = kept_version,
                             .index_rebuilds = catalog_.index_health().rebuilds(),
                             .admitted_bytes = admitted_bytes,
                             .granted_bytes = granted_bytes});
  return RequestStatus::done;
}

/// Takes quota for the amount by which the new `value` exceeds the old one. It is called at each
/// attempt, since the old value may have changed in between.
RequestStatus LockedKey::take_quota_for_staged(const LargeValue& value) {
  PendingRequest::Staged& staged = *pending_.staged;
  Quota& quota = catalog_.quota();
  const std::size_t cost = Quota::cost_of_large(key_.bytes.size(), value);
  const std::size_t growth = cost - std::min(cost, old_cost());
  if (growth <= staged.granted_bytes) return RequestStatus::done;

  const std::size_t wanted = growth - staged.granted_bytes + lack_of_overwrite_reserve(value);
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

RequestStatus LockedKey::write_next_piece(const NewItem& item) {
  PieceRun& run = pending_.staged->run;
  const std::uint32_t number = pending_.staged->pieces_written;
  const std::size_t offset = std::size_t{number} * run.piece_bytes;
  const RecordFields fields = {.kind = RecordKind::piece,
                               .key = key_.bytes,
                               .value_bytes = run.bytes_of_piece(number),
                               .expiry_or_piece_number = number};
  Append append = reserve(fields.size_bytes());
  if (!append) return lack_of_space();
  if (run.id == 0) {
    run.id = next_sequence();
    catalog_.large_writes().name(run.id);
  }
  const Change change = {Change::Kind::stage, key_, Catalog::piece_hash(key_, run.id, number)};
  catalog_.index().prefetch_buckets(change.index_hash);
  append.write(fields, run.id,
               [&](char* target) { item.copy_value(offset, fields.value_bytes, target); });
  const RequestStatus status = status_after(commit(catalog_, change, &append), change.index_hash);
  if (status == RequestStatus::done) {
    ++pending_.staged->pieces_written;
    pending_.staged->written_bytes += fields.size_bytes();
    if (!catalog_.may_evict()) catalog_.quota().note_piece(fields.size_bytes());
    reader_.count_large_bytes(fields.value_bytes);
    pending_.waiting_since.reset();
  }
  return status;
}

void LockedKey::remove_old_pieces() {
  if (is_large()) catalog_.remove_pieces(key_, old_record().large_value());
}

}  // namespace stillcached
