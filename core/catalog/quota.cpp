#include "core/catalog/quota.h"

namespace stillcached {

std::size_t Quota::cost_of(Record item) {
  return item.kind() == RecordKind::large_item
             ? cost_of_large(item.key().size(), item.large_value())
             : cost_of_record(item.size_bytes());
}

std::size_t Quota::cost_of_large(std::size_t key_bytes, const LargeValue& value) {
  const std::size_t item_bytes = sizeof(RecordHeader) + key_bytes + value.stored().size() +
                                 RecordHeader::bytes_of(RecordHeader::kOptionalFields);
  return cost_of_record(item_bytes) + cost_of_pieces(key_bytes, value);
}

std::size_t Quota::cost_of_pieces(std::size_t key_bytes, const LargeValue& value) {
  return bytes_of_pieces(key_bytes, value) + value.piece_count() * cost_of_record(0);
}

std::size_t Quota::room_to_overwrite(std::size_t bytes_of_pieces) {
  // Up to a sixteenth of each segment may stay unused, because its end is too short for a piece.
  return bytes_of_pieces + bytes_of_pieces / 16;
}

Quota::Answer Quota::take(std::size_t bytes, UnixTime now,
                          std::optional<MeasurementNumber>& waiting_since) {
  if (try_take(static_cast<std::int64_t>(bytes))) return Answer::granted;
  const std::scoped_lock lock(mutex_);
  return explain_lack(static_cast<std::int64_t>(bytes), now, waiting_since);
}

Quota::Answer Quota::take_for_large(std::size_t bytes, UnixTime now,
                                    std::optional<MeasurementNumber>& waiting_since) {
  const auto wanted = static_cast<std::int64_t>(bytes);
  // The lock keeps a measurement from beginning between the grant and its debit. Such a
  // measurement would account for neither.
  const std::scoped_lock lock(mutex_);
  if (!try_take(wanted)) return explain_lack(wanted, now, waiting_since);
  large_debits_ += wanted;
  return Answer::granted;
}

bool Quota::take_for_large_if_ample(std::size_t bytes) {
  const auto wanted = static_cast<std::int64_t>(bytes);
  const std::scoped_lock lock(mutex_);
  if (!try_take(wanted, wanted)) return false;
  large_debits_ += wanted;
  return true;
}

void Quota::end_large(std::size_t granted_bytes, std::size_t written_bytes) {
  large_debits_ += static_cast<std::int64_t>(written_bytes);
  large_credits_ += static_cast<std::int64_t>(granted_bytes);
}

bool Quota::try_take(std::int64_t bytes, std::int64_t bytes_to_leave) {
  for (std::int64_t taken = taken_;;) {
    const std::int64_t held = taken + bytes + bytes_to_leave - returned_;
    if (held > ceiling_ || held + tombstones_ > ceiling_beside_tombstones_) return false;
    if (taken_.compare_exchange_weak(taken, taken + bytes)) return true;
  }
}

/// Decides whether a writer that could not be granted `bytes` is refused or must ask again. It is
/// refused once a measurement that began after it started to wait has found too little room. An
/// earlier measurement is enough if nothing has made room since, and no new second has begun (in
/// which items may have expired). So a full pool refuses writes without making them wait.
Quota::Answer Quota::explain_lack(std::int64_t bytes, UnixTime now,
                                  std::optional<MeasurementNumber>& waiting_since) {
  if (!waiting_since) waiting_since = last_begun_;
  const bool is_fresh = last_.before.number > *waiting_since;
  const bool still_holds = last_.time >= now && last_.before.requests == requests_ &&
                           last_.room + (returned_ - last_.before.returned) < bytes;
  if (last_.is_final && last_.room < bytes && (is_fresh || still_holds)) {
    waiting_since.reset();
    return Answer::refused;
  }
  if (taken_ + bytes - returned_ <= ceiling_) waits_for_tombstones_ = true;
  has_waiter_ = true;
  meter_.ring();
  return Answer::ask_again;
}

Quota::Counts Quota::begin_measurement() {
  const std::scoped_lock lock(mutex_);
  Counts before = counts();
  before.number = ++last_begun_;
  return before;
}

Quota::Counts Quota::counts() const {
  return {.requests = requests_,
          .taken = taken_,
          .returned = returned_,
          .tombstones = tombstones_,
          .large_debits = large_debits_,
          .large_credits = large_credits_};
}

void Quota::publish(const Measurement& measurement) {
  const std::scoped_lock lock(mutex_);
  // The measurement may have missed bytes that were taken while it ran, and may already include
  // bytes that were returned. To be safe, `taken` is from before it and `returned_` from after it.
  const std::int64_t held = measurement.before.taken - returned_;
  ceiling_ = held + measurement.room;
  ceiling_beside_tombstones_ =
      held + measurement.before.tombstones + measurement.room_beside_tombstones;
  overwrite_reserve_ = measurement.overwrite_reserve;
  last_ = measurement;
}

}  // namespace stillcached
