#include "core/locked_key.h"

#include <algorithm>
#include <cstring>

#include "core/catalog/commit.h"

namespace stillcached {

[[gnu::flatten]] LockedKey::LockedKey(ItemReader& reader, LogHead& head, const Key& key,
                                      PendingRequest& pending)
    : reader_(reader),
      head_(head),
      catalog_(reader.catalog()),
      key_(key),
      pending_(pending),
      lock_(catalog_.locks(), key.hash),
      reference_(catalog_.find_item(key)),
      is_intact_(reference_ != kNoReference && catalog_.verify(reference_)) {
  if (is_intact_) catalog_.segments().prefetch_usage(reference_);
  is_present_ = reader.take_under_lock(is_intact_ ? reference_ : kNoReference) != nullptr;
}

[[gnu::flatten]] RequestStatus LockedKey::put(const NewItem& item) {
  const std::size_t value_bytes = item.value_bytes();
  const bool is_inline = value_bytes <= catalog_.segments().max_value_bytes();
  return reported(is_inline ? put_inline(item, value_bytes) : put_large(item), item,
                  ChangeListener::Value::whole);
}

RequestStatus LockedKey::put_inline(const NewItem& item, std::size_t value_bytes) {
  const RecordFields fields = {.key = key_.bytes,
                               .value_bytes = value_bytes,
                               .expiry_or_piece_number = item.expiry,
                               .client_flags = item.client_flags,
                               .cas = item.cas,
                               .staleness = item.staleness};
  const AccessLevel level = after_overwrite(old_access_level());
  const auto fill_value = [&](char* target) { item.copy_value(0, value_bytes, target); };
  if (!catalog_.may_evict()) return publish_within_quota(fields, level, fill_value);
  const RequestStatus status = publish(fields, level, fill_value);
  if (status == RequestStatus::done) remove_old_pieces();
  return status;
}

RequestStatus LockedKey::put_copy(const NewItem& item, Sequence sequence) {
  CHECK(reference_ == kNoReference);
  copied_sequence_ = sequence;
  return put(item);
}

RequestStatus LockedKey::put_copy_of_stub(const NewItem& item, const Stub& stub,
                                          Sequence sequence) {
  CHECK(reference_ == kNoReference);
  copied_sequence_ = sequence;
  const RecordFields fields = {.kind = RecordKind::stub,
                               .key = key_.bytes,
                               .value_bytes = sizeof(stub),
                               .expiry_or_piece_number = item.expiry,
                               .client_flags = item.client_flags,
                               .cas = item.cas,
                               .staleness = item.staleness};
  const auto fill_value = [&](char* target) { std::memcpy(target, &stub, sizeof(stub)); };
  return catalog_.may_evict() ? publish(fields, AccessLevel::cold, fill_value)
                              : publish_within_quota(fields, AccessLevel::cold, fill_value);
}

RequestStatus LockedKey::amend(const Amendment& amendment) {
  CHECK(is_present_);
  const Record old = old_record();
  if (old.expiry() == amendment.expiry && old.staleness() == amendment.staleness &&
      old.cas(catalog_.log().cas_ids()) == amendment.cas) {
    new_reference_ = reference_;
    return RequestStatus::done;
  }
  const RequestStatus status =
      publish({.kind = old.kind(),
               .key = key_.bytes,
               .value_bytes = old.value().size(),
               .expiry_or_piece_number = amendment.expiry,
               .client_flags = old.client_flags(),
               .cas = amendment.cas,
               .staleness = amendment.staleness,
               .spare_fields = catalog_.may_evict() ? 0 : old.optional_fields()},
              old_access_level(), [&](char* target) { std::ranges::copy(old.value(), target); });
  const bool is_inline = old.kind() == RecordKind::item;
  return reported(status,
                  {.client_flags = old.client_flags(),
                   .expiry = amendment.expiry,
                   .before = is_inline ? old.value() : "",
                   .staleness = amendment.staleness},
                  is_inline ? ChangeListener::Value::whole : ChangeListener::Value::unchanged);
}

[[gnu::noinline]] void LockedKey::report(NewItem item, ChangeListener::Value value) {
  item.cas = new_cas();
  listener_->note_item(key_.bytes, key_.hash, item, value);
  has_reported_ = true;
}

RequestStatus LockedKey::erase(Removal cause) {
  CHECK(is_present_);
  const std::size_t bytes = tombstone_of(key_).size_bytes();
  Append append = catalog_.log().reserve_fairly(head_, bytes);
  if (!append) append = catalog_.log().tombstone_head().reserve(bytes, Claim::tombstones);
  if (!append) return lack_of_space();
  commit_tombstone(catalog_, key_, reference_, append, next_sequence());
  catalog_.removals().note(key_.hash, cause);
  if (!catalog_.may_evict()) {
    catalog_.quota().note_tombstone(bytes);
    catalog_.quota().give_back(old_cost());
  }
  return RequestStatus::done;
}

/// A new record is given all optional fields, so that no later touch, TTL or flag makes it larger.
/// A record that was written in a run without -M may lack some of them. If it is overwritten by a
/// value that is no larger, the new record gains only the fields that it needs.
template <typename FillValue>
[[gnu::noinline]] RequestStatus LockedKey::publish_within_quota(RecordFields fields,
                                                                AccessLevel level,
                                                                FillValue fill_value) {
  const auto padded_bytes = [this](std::size_t value_bytes) {
    return Record::aligned(key_.bytes.size() + value_bytes);
  };
  const bool is_rewrite =
      is_present_ && old_record().kind() == RecordKind::item &&
      padded_bytes(fields.value_bytes) <= padded_bytes(old_record().value().size());
  fields.spare_fields = is_rewrite ? old_record().optional_fields() : RecordHeader::kOptionalFields;

  Quota& quota = catalog_.quota();
  const std::size_t cost = Quota::cost_of_record(fields.size_bytes());
  const std::size_t old_cost = this->old_cost();
  const std::size_t growth = is_rewrite ? 0 : cost - std::min(cost, old_cost);
  if (growth > 0) {
    const Quota::Answer answer =
        quota.take(growth, reader_.now(), pending_.waiting_for_quota_since);
    if (answer != Quota::Answer::granted) return status_of(answer);
  }
  const RequestStatus status = publish(fields, level, fill_value);
  if (status != RequestStatus::done) {
    quota.give_back(growth);
    return status;
  }
  remove_old_pieces();
  if (old_cost > cost) quota.give_back(old_cost - cost);
  return status;
}

RequestStatus LockedKey::publish_large_item(const NewItem& item, const LargeValue& value,
                                            AccessLevel level) {
  return publish({.kind = RecordKind::large_item,
                  .key = key_.bytes,
                  .value_bytes = value.stored().size(),
                  .expiry_or_piece_number = item.expiry,
                  .client_flags = item.client_flags,
                  .cas = item.cas,
                  .staleness = item.staleness,
                  .spare_fields = catalog_.may_evict() ? 0U : RecordHeader::kOptionalFields},
                 level, [&](char* target) { std::ranges::copy(value.stored(), target); });
}

template <typename FillValue>
RequestStatus LockedKey::publish(RecordFields fields, AccessLevel level, FillValue fill_value) {
  Eras& eras = catalog_.log().eras();
  if (!lock_.has_cas_id_left(eras) && !eras.advance()) return RequestStatus::must_wait;
  fields.replaced_nothing = reference_ == kNoReference;
  const std::uint64_t cas_offset = copied_sequence_ == 0 ? catalog_.cas_offset().value() : 0;
  if (cas_offset != 0) fields.spare_fields |= RecordHeader::kHasCas;
  Append append = reserve(fields.size_bytes());
  if (!append) return lack_of_space();

  const Sequence sequence = copied_sequence_ != 0 ? copied_sequence_ : next_sequence();
  if ((fields.spare_fields & RecordHeader::kHasCas) != 0 && !fields.cas) {
    fields.cas = catalog_.log().cas_ids().of(sequence) + cas_offset;
  }
  append.write(fields, sequence, fill_value);
  new_reference_ = append.reference();
  const Change change = {.kind = Change::Kind::store,
                         .key = key_,
                         .index_hash = key_.hash,
                         .old = reference_,
                         .is_old_intact = is_intact_,
                         .access_level = level};
  return status_after(commit(catalog_, change, &append), key_.hash);
}

Append LockedKey::reserve(std::size_t bytes) {
  Append append = catalog_.log().reserve_fairly(head_, bytes);
  // The quota counts the unwritten part of the other workers' open segments as free space, so this
  // writer must be able to use it.
  if (!append && !catalog_.may_evict()) append = catalog_.log().reserve_anywhere(bytes);
  return append;
}

RequestStatus LockedKey::status_after(InsertOutcome outcome, Hash hash) {
  if (outcome == InsertOutcome::done) return RequestStatus::done;
  if (outcome == InsertOutcome::needs_extent) return lack_of_space();
  if (outcome == InsertOutcome::waiting) return RequestStatus::must_wait;
  if (catalog_.index_refusals().are_final(reader_.now()) || catalog_.collides(hash)) {
    return RequestStatus::out_of_memory;
  }
  catalog_.index_refusals().note();
  catalog_.free_extents().running_low().ring();
  return RequestStatus::must_wait;
}

RequestStatus LockedKey::status_of(Quota::Answer answer) {
  if (answer == Quota::Answer::granted) return RequestStatus::done;
  return answer == Quota::Answer::ask_again ? RequestStatus::must_wait
                                            : RequestStatus::out_of_memory;
}

RequestStatus LockedKey::lack_of_space() {
  const SpaceWaiters& space_waiters = catalog_.space_waiters();
  if (!pending_.waiting_since) pending_.waiting_since = space_waiters.last_search();
  if (!space_waiters.cleaner_gave_up(reader_.now()) &&
      !space_waiters.has_failed_since(*pending_.waiting_since)) {
    return RequestStatus::must_wait;
  }
  pending_.waiting_since.reset();
  return RequestStatus::out_of_memory;
}

}  // namespace stillcached
