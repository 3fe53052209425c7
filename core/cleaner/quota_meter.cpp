#include "core/cleaner/quota_meter.h"

#include <algorithm>
#include <utility>

namespace stillcached {
namespace {

std::int64_t as_signed(std::size_t bytes) { return static_cast<std::int64_t>(bytes); }

}  // namespace

Survey QuotaMeter::measure(UnixTime now, const std::function<bool()>& may_free_more) {
  Quota& quota = catalog_.quota();
  const std::size_t extent_bytes = catalog_.pool().extent_bytes();
  const Quota::Counts before = quota.begin_measurement();
  const std::int64_t unused = unused_bytes();
  const std::int64_t index_bytes = as_signed(catalog_.index_space().used_bytes()) -
                                   as_signed(catalog_.index_space().outgoing_bytes());
  Survey survey = surveyor_.survey(now);

  const std::int64_t limit = as_signed(catalog_.limit_bytes());
  const std::int64_t working = as_signed(
      (catalog_.free_extents().reserved_from(Claim::items) + Log::kSharedHeads) * extent_bytes);
  const std::int64_t largest = as_signed(Quota::room_to_overwrite(largest_value_bytes(survey)));
  const std::int64_t least_slack = limit / 32;
  const std::int64_t slack = std::max(least_slack, limit / 16 - working - largest);
  const std::int64_t index_growth = std::max<std::int64_t>(
      0, as_signed(catalog_.index().peak_bytes(survey.index_entries)) - index_bytes);
  const std::int64_t kept_back =
      as_signed(catalog_.pool().budget_bytes()) - limit + working + largest + slack + index_growth +
      save_for_fresh_index(survey, before.returned) + as_signed(survey.packing_risk_bytes);
  const std::int64_t tombstones = as_signed(survey.tombstone_bytes);
  std::int64_t room = unused + as_signed(survey.gain_bytes) + tombstones - kept_back -
                      (before.large_debits - before.large_credits);

  // Space that was written during this measurement may have been counted twice, as free and as
  // garbage. A small error does no harm, but it can be large if this thread was descheduled for
  // long. Then it is subtracted.
  const Quota::Counts after = quota.counts();
  const std::int64_t doubt = std::max<std::int64_t>(0, unused - unused_bytes()) +
                             (after.large_debits - before.large_debits) +
                             (after.large_credits - before.large_credits);
  const std::int64_t allowance = std::max(slack / 4, as_signed(extent_bytes));
  const bool is_doubtful = doubt > allowance / 2;
  if (is_doubtful) room -= doubt;
  // The records that are granted room may in turn waste up to this share at the ends of segments.
  room -= std::max<std::int64_t>(room, 0) / 16;
  tombstone_allowance_ = allowance;

  const std::int64_t beside_tombstones = room + allowance - tombstones;
  const std::int64_t earned =
      std::clamp<std::int64_t>(quota.left_beside_tombstones(), 0, allowance) +
      std::exchange(full_pass_steps_, 0) * allowance / as_signed(survey.segment_count + 1);
  wants_full_pass_ = (quota.take_wait_for_tombstones() || beside_tombstones < allowance / 4) &&
                     tombstones > allowance / 2;
  is_nearly_spent_ = room < largest + slack;

  const bool is_final = !may_yet_find_more(survey) && !is_doubtful && !may_free_more();
  quota.publish({.before = before,
                 .time = now,
                 .room = room,
                 .room_beside_tombstones = std::max(beside_tombstones, std::min(earned, allowance)),
                 .overwrite_reserve = static_cast<std::size_t>(largest + slack - least_slack),
                 .is_final = is_final});
  return survey;
}

/// Returns how many bytes have been saved for a fresh index so far.
std::int64_t QuotaMeter::save_for_fresh_index(const Survey& survey, std::int64_t returned_bytes) {
  if (!survey.is_index_sparse) returned_before_saving_ = returned_bytes;
  const std::size_t peak_bytes = catalog_.index().peak_bytes_of_fresh(survey.index_entries);
  const std::int64_t saved =
      std::min(as_signed(peak_bytes), (returned_bytes - returned_before_saving_) / 2);
  fresh_index_lacks_bytes_ = as_signed(peak_bytes) - saved;
  return saved;
}

bool QuotaMeter::take_room_for_fresh_index() {
  // In a full pool, writers keep the quota at zero or just below, so a small overdraft is allowed.
  // The slack covers it.
  return catalog_.quota().take_for_index(fresh_index_lacks_bytes_, tombstone_allowance_ / 2);
}

std::int64_t QuotaMeter::unused_bytes() {
  const std::size_t free_bytes = catalog_.free_extents().count() * catalog_.pool().extent_bytes();
  return as_signed(free_bytes + catalog_.log().unwritten_bytes());
}

/// Until the usage scan is complete, this relies on the size recorded in the root. If that cannot
/// be read, it assumes the largest value that a client can store.
std::size_t QuotaMeter::largest_value_bytes(const Survey& survey) {
  const std::size_t counted_bytes = catalog_.segments().large_values().largest();
  if (survey.is_usage_known) return counted_bytes;
  const std::optional<std::uint64_t> recorded =
      catalog_.pool().root().largest_value_bytes.try_load();
  return std::max(counted_bytes, recorded.value_or(catalog_.max_value_bytes()));
}

/// Whether a writer should wait for a later measurement instead of being refused. The usage scan
/// and a prefix sweep find garbage as they go through the log. A writer waits for them only until
/// they have read a bounded number of bytes, whatever the size of the pool.
bool QuotaMeter::may_yet_find_more(const Survey& survey) {
  // In a small pool the bound is three readings of the log: the usage scan, and the two sweeps that
  // remove any rule.
  const std::size_t most_bytes =
      std::min(std::size_t{256} << 20, 3 * catalog_.pool().budget_bytes());
  const bool is_exact = survey.is_usage_known && catalog_.prefix_rules().count() == 0;
  if (is_exact) bytes_read_ = 0;
  return !is_exact && bytes_read_ < most_bytes;
}

}  // namespace stillcached
