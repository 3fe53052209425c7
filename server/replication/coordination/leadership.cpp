#include "server/replication/coordination/leadership.h"

#include <algorithm>
#include <utility>

#include <fmt/format.h>

namespace stillcached::replication {
namespace {

/// Once a successor is ready, a handover waits this long from its start for the other members.
constexpr Duration kOtherMembersTimeout{200};

}  // namespace

Leadership::Leadership(LocalNode& local, EtcdSession& session, ReplicaLinks& replicas,
                       SharedState state)
    : local_(local),
      session_(session),
      replicas_(replicas),
      set_(local, replicas),
      sent_(std::move(state)),
      lease_end_(session.lease_end()),
      term_end_(lease_end_),
      cas_limit_(sent_.cas_ceiling) {}

std::optional<Leadership::End> Leadership::advance(Instant now) {
  if (now >= term_end_) return End{.cause = "its lease has ended"};
  if (std::string cause = read_view(); !cause.empty()) return End{.cause = std::move(cause)};

  set_.update(now);
  release_leaving_replicas();
  if (pause_) {
    if (std::optional<End> end = advance_handover(now)) return end;
  } else if (session_.is_reachable()) {
    set_.invite(now);
  }
  local_.keep_cas_ceiling_ahead();
  serve(now);
  set_.note_stream_position();
  write_keys(now);
  return std::nullopt;
}

bool Leadership::may_copy(const Replica& replica) const {
  return !pause_ && !set_.has(replica.record.pool_id);
}

std::string Leadership::begin_handover(Instant now, LinkId successor) {
  if (pause_) return pause_->requester == successor ? "" : "it is handing over to another replica";
  if (!replicas_.find(successor)->is_in_sync) return "this node is not in sync";
  if (!session_.is_reachable()) return "it cannot reach etcd";
  pause(now);
  pause_->requester = successor;
  return {};
}

void Leadership::stop(Instant now) {
  if (!pause_) pause(now);
  pause_->is_for_stop = true;
}

std::string Leadership::read_view() {
  const std::optional<SharedState>& state = session_.view().state;
  if (session_.holds_keys()) {
    lease_end_ = std::max(lease_end_, session_.lease_end());
  } else if (state && !state->members.empty() && state->group_id != sent_.group_id) {
    return "etcd has another group id";
  } else if (state && state->term > sent_.term) {
    return fmt::format("etcd has the later term {}", state->term);
  }
  if (is_confirmed()) {
    set_.on_confirmed(sent_);
    cas_limit_ = std::max(cas_limit_, sent_.cas_ceiling);
  }
  return {};
}

bool Leadership::is_confirmed() const {
  return session_.holds_keys() && session_.view().state == sent_;
}

void Leadership::release_leaving_replicas() {
  for (auto next = replicas_.all().begin(); next != replicas_.all().end();) {
    const auto& [link, replica] = *next++;
    if (replica.is_leaving && !set_.has_link(link)) replicas_.close(link, {});
  }
}

void Leadership::write_keys(Instant now) {
  if (session_.lease() == 0 || !session_.can_submit(now)) return;
  SharedState state = sent_;
  state.cas_ceiling = local_.record().cas_ceiling;
  state.members = set_.wanted();
  state.members.insert(state.members.begin(), sent_.members.front());
  if (state == sent_ && is_confirmed()) return;

  if (!session_.holds_keys()) {
    local_.warn_once(fmt::format("the keys under {} in etcd have expired or changed; writing them",
                                 session_.keys().prefix()));
  }
  ++state.change;
  sent_ = std::move(state);
  set_.on_sent(sent_);
  // A new member's promise must bound the Service before etcd can list that member.
  serve(now);
  session_.submit(now, session_.keys().lead(session_.view(), sent_, session_.lease()));
}

void Leadership::serve(Instant now) {
  const Settings& settings = local_.settings();
  // The primary is a member too. Its own promise ends if it is paused for a lease.
  const Instant promised_until = std::min(set_.promised_until(), now + at_most(settings.lease));
  term_end_ = std::max(lease_end_, promised_until);
  cas_limit_ = std::max(cas_limit_, std::min(set_.cas_ceiling(), local_.record().cas_ceiling));

  Service service{.kind = pause_ ? Service::Kind::paused : Service::Kind::primary,
                  .until = term_end_,
                  .has_too_few_in_sync = set_.in_sync_nodes() < settings.min_in_sync,
                  .cas_limit = cas_limit_};
  if (settings.is_synchronous) {
    // A member that has all the writes must not hold their replies when its link closes.
    service.awaited_links = set_.links_behind(pause_ ? pause_->position : UINT64_MAX);
  } else {
    service.until = std::min(service.until - kMaxLag, set_.caught_up_at()) + kMaxLag;
  }
  // Rounded down, so that the workers need not get a new Service for each message.
  service.until -= service.until % kHeartbeatInterval;
  local_.serve(service);
}

void Leadership::pause(Instant now) {
  pause_ = Pause{.since = now};
  serve(now);
  pause_->position = local_.node().stream_position();
  // The answers show who is alive, and whether etcd is.
  for (auto& [link, replica] : replicas_.all()) replica.heartbeat_due = now;
  session_.poll_at_once();
}

std::optional<LinkId> Leadership::ready_successor() {
  std::optional<LinkId> ready;
  for (const auto& [link, replica] : replicas_.all()) {
    if (!replica.is_in_sync || replica.applied < pause_->position) continue;
    if (link == pause_->requester) return link;
    if (pause_->is_for_stop && !ready && replica.heard_at > pause_->since) ready = link;
  }
  return ready;
}

std::optional<Leadership::End> Leadership::advance_handover(Instant now) {
  const std::optional<LinkId> successor = ready_successor();
  if (successor && now >= pause_->since + kOtherMembersTimeout) {
    set_.exclude_those_behind(pause_->position);
  }
  // Should the successor fail, any member may win. So each must have all the writes.
  const bool have_all_applied = set_.links_behind(pause_->position).empty();
  const bool is_late = now >= pause_->since + kHandoverTimeout;
  const bool is_ready = successor ? is_confirmed() && session_.has_view_since(pause_->since)
                                  : pause_->is_for_stop && set_.in_sync_nodes() == 1;
  if ((have_all_applied && is_ready) || (is_late && pause_->is_for_stop)) {
    serve(now);
    return End{.successor = successor};
  }
  if (pause_->is_for_stop) return std::nullopt;

  const Replica* requester = replicas_.find(*pause_->requester);
  if (is_late || requester == nullptr || requester->is_slow || requester->is_leaving) {
    local_.send(*pause_->requester,
                HandoverRefusal{successor ? "etcd has not answered in time"
                                          : "this node has not applied the last writes in time"});
    local_.node().warn("a handover has failed; this node stays the primary");
    pause_.reset();
  }
  return std::nullopt;
}

}  // namespace stillcached::replication
