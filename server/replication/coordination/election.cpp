#include "server/replication/coordination/election.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include <fmt/format.h>

namespace stillcached::replication {
namespace {

constexpr std::string_view kOrForce =
    "or run `stillcache promote --force` on the node whose items are to be kept";

void append_address(std::string& list, const Member& member) {
  list += (list.empty() ? "" : ", ") + member.address;
}

}  // namespace

void Election::start() {
  GroupRecord record = local_.record();
  if (record.pool_id == 0) return;
  if (record.whole_since_start == 0) return local_.node().store(record);
  if (!local_.pool_at_start().may_have_lost_writes) return;
  // It is a whole copy of some moment, but no longer of the one for which etcd lists it.
  record.whole_since_start = record.starts + 1;
  if (record.term != 0) record.role = Role::replica;
  local_.store(record);
}

void Election::observe(Instant now) {
  const GroupView& view = session_.view();
  const bool has_changed =
      view.leader_revision != leader_revision_ || view.state_revision != state_revision_;
  // A restore of etcd can bring the same revisions back, after a term that this node has missed.
  const bool has_looked_away = now - observed_at_ > local_.settings().lease + kInSyncLag;
  if (view.leader || has_changed || has_looked_away) vacant_since_ = now;
  if (view.leader) has_synced_ = false;
  observed_at_ = now;
  leader_revision_ = view.leader_revision;
  state_revision_ = view.state_revision;

  if (!view.state || view.state->members.empty()) return;
  const SharedState& state = *view.state;
  if (state.group_id != latest_.group_id ||
      std::tie(state.term, state.change) > std::tie(latest_.term, latest_.change)) {
    latest_ = state;
  }
}

void Election::take_over(Instant now, std::uint64_t term) {
  handed_term_ = term;
  handed_until_ = now + kHandoverTimeout;
  session_.poll_at_once();
}

std::optional<Election::Victory> Election::advance(Instant now, Instant promised_until) {
  if (!session_.has_view()) return std::nullopt;
  trouble_.clear();
  if (proposal_ && session_.holds_keys() && session_.view().state == proposal_->state) {
    if (now >= session_.lease_end()) return std::nullopt;
    is_standing_ = false;
    handed_until_ = forced_until_ = {};
    return std::exchange(proposal_, std::nullopt);
  }
  is_standing_ = wants_to_stand(now, promised_until);
  if (!is_standing_) {
    proposal_.reset();
    session_.release_lease();
    return std::nullopt;
  }
  session_.want_lease();
  if (session_.lease() != 0 && session_.can_submit(now)) propose(now);
  return std::nullopt;
}

bool Election::wants_to_stand(Instant now, Instant promised_until) {
  const GroupView& view = session_.view();
  const bool is_forced = now < forced_until_;
  if ((!view.leader || !view.state) && rebuild_state(now)) return false;
  if (is_forced) return true;
  if (now < handed_until_ && view.state->term == handed_term_ &&
      standing_in(*view.state) == Standing::intact) {
    return true;
  }
  if (view.leader || report(now)) return false;

  if (now < promised_until) return false;
  // Beginning a term syncs the pool. Done now, most of that costs no time of the new lease.
  if (!std::exchange(has_synced_, true) && standing_in(*view.state) == Standing::intact) {
    local_.node().store(local_.record());
  }
  // The key may have gone before its holder's lease has ended. This wait also outlasts any promise
  // that this pool gave before the process started.
  if (now < vacant_since_ + at_least(view.state->lease)) return false;
  trouble_ = obstacle();
  return trouble_.empty();
}

Election::Standing Election::standing_in(const SharedState& state) const {
  const GroupRecord& record = local_.record();
  const Member* member = state.find(record.pool_id);
  if (member == nullptr) return Standing::outsider;
  const bool is_restored = record.starts < member->start;
  if (is_restored || record.whole_since_start == 0) return Standing::not_whole;
  return record.whole_since_start > member->start ? Standing::lost_writes : Standing::intact;
}

std::string Election::obstacle() const {
  const SharedState& state = *session_.view().state;
  if (state.members.empty()) return obstacle_without_members(state);
  std::string members;
  for (const Member& member : state.members) append_address(members, member);
  switch (standing_in(state)) {
    case Standing::intact:
      return {};
    case Standing::lost_writes:
      return obstacle_after_lost_writes(state);
    case Standing::not_whole:
      return fmt::format("this pool was restored or has dropped items; start another of {}, {}",
                         members, kOrForce);
    case Standing::outsider:
      break;
  }
  return fmt::format("this pool is not in the in-sync set; start the one that was at {}, {}",
                     members, kOrForce);
}

std::string Election::obstacle_without_members(const SharedState& state) const {
  const GroupRecord& record = local_.record();
  if (state.group_id == 0) return {};
  // Only the primary of a term is sure to have all its writes.
  if (record.group_id == state.group_id && record.term == state.term &&
      record.role == Role::primary && record.whole_since_start != 0) {
    return {};
  }
  return fmt::format("etcd has no in-sync set; start the primary of term {}, {}", state.term,
                     kOrForce);
}

std::string Election::obstacle_after_lost_writes(const SharedState& state) const {
  std::string awaited;
  for (const Member& member : state.members) {
    if (member.pool_id == local_.record().pool_id) continue;
    const Report* report = session_.view().report_of(member.pool_id);
    if (report == nullptr || report->position > local_.pool_at_start().position) {
      append_address(awaited, member);
    }
  }
  if (awaited.empty()) return {};
  return fmt::format("this pool may have lost writes that {} has; start that, {}", awaited,
                     kOrForce);
}

bool Election::rebuild_state(Instant now) {
  const GroupView& view = session_.view();
  if (!view.state || view.state->group_id == 0) claim_group_for_own_items();

  const GroupRecord& record = local_.record();
  SharedState known{.group_id = record.group_id,
                    .term = record.term,
                    .cas_ceiling = record.cas_ceiling,
                    .lease = std::max(local_.settings().lease, latest_.lease)};
  if ((record.group_id == 0 || record.group_id == latest_.group_id) && latest_.term >= known.term) {
    known.group_id = latest_.group_id;
    known.term = latest_.term;
    known.change = latest_.change;
    known.cas_ceiling = std::max(known.cas_ceiling, latest_.cas_ceiling);
  }
  if (const auto& state = view.state) {
    const bool is_behind =
        state->members.empty()
            ? known.group_id != 0 && (state->group_id == 0 || state->term < known.term)
            : state->group_id == known.group_id &&
                  std::tie(state->term, state->change) < std::tie(known.term, known.change);
    if (!is_behind) return false;
    known.lease = std::max(known.lease, state->lease);
  }
  if (!session_.can_submit(now)) return true;
  if (known.term != 0) {
    local_.warn_once(
        fmt::format("the keys under {} in etcd are missing or older than term {}; rebuilding them "
                    "from the pools",
                    session_.keys().prefix(), known.term));
  }
  session_.submit(now, session_.keys().replace_state(view, known));
  return true;
}

void Election::claim_group_for_own_items() {
  // With an id, the pool of a former single server outranks the empty ones in a new group.
  if (local_.record().group_id != 0 || latest_.group_id != 0 || !local_.node().has_items()) return;
  GroupRecord record = local_.record_of_this_start();
  record.group_id = local_.new_id();
  record.role = Role::primary;
  record.whole_since_start = record.starts;
  local_.store(record);
}

bool Election::report(Instant now) {
  const GroupView& view = session_.view();
  const Standing standing = standing_in(*view.state);
  if (standing == Standing::outsider || standing == Standing::intact) return false;

  Report own{.pool_id = local_.record().pool_id,
             .state_revision = view.state_revision,
             .cas_ceiling = local_.record().cas_ceiling};
  if (standing == Standing::lost_writes) own.position = local_.pool_at_start().position;
  const Report* written = view.report_of(own.pool_id);
  if (written != nullptr && *written == own) return false;
  if (session_.can_submit(now)) session_.submit(now, session_.keys().report(view, own));
  return true;
}

void Election::propose(Instant now) {
  const GroupView& view = session_.view();
  SharedState state = *view.state;
  const bool is_forced = now < forced_until_;

  // etcd must not list this start before the pool has counted it.
  GroupRecord record = local_.record_of_this_start();
  if (standing_in(state) == Standing::not_whole) record.whole_since_start = 0;
  if (record.group_id == 0) record.whole_since_start = record.starts;
  local_.store(record);

  std::uint64_t least_cas_id = std::max(state.cas_ceiling, record.cas_ceiling);
  for (const Report& report : view.reports) {
    least_cas_id = std::max(least_cas_id, report.cas_ceiling);
  }
  const std::uint64_t last_term = std::max(state.term, record.term);
  state.term = last_term + 1;
  if (state.members.empty() && last_term != 0) {
    state.rebuilt_from = last_term;
    state.term = last_term + kSkippedTerms;
    least_cas_id += kSkippedTerms * kCasLead;
  } else if (is_forced) {
    // The members may have stored a higher ceiling while etcd was out of reach.
    least_cas_id += kCasLead;
  }
  if (record.group_id != 0) state.group_id = record.group_id;
  if (state.group_id == 0) state.group_id = proposal_ ? proposal_->state.group_id : local_.new_id();
  state.change = 1;
  state.cas_ceiling = local_.cas_ceiling_from(least_cas_id);
  state.lease = local_.settings().lease;
  state.members = {{record.pool_id, record.starts, local_.settings().address}};

  proposal_ = Victory{state, least_cas_id};
  session_.submit(now, session_.keys().lead(view, state, session_.lease()));
}

}  // namespace stillcached::replication
