#include "server/replication/coordination/standby_coordinator.h"

#include <algorithm>

#include <fmt/format.h>

namespace stillcached::replication {
namespace {

constexpr Duration kFirstProbeTimeout{1000};
constexpr std::string_view kNoPrimaryNamed =
    "this pool is a replica's, and follows nobody; start it with --replica-of, or run "
    "`stillcache promote --force`";

}  // namespace

Status StandbyCoordinator::status(Instant now) const {
  Status status = BaseCoordinator::status(now);
  if (!is_primary_ && primary_link_.address().empty()) status.trouble = kNoPrimaryNamed;
  return status;
}

void StandbyCoordinator::start(Instant now) {
  GroupRecord record = local_.record();
  if (record.role == Role::primary && local_.pool_at_start().may_have_lost_writes) {
    // The term then makes it whole since this start, from which its replicas can tell.
    record.whole_since_start = 0;
    local_.store(record);
  }
  if (const auto& address = local_.settings().replica_of) {
    primary_link_.set_address(*address);
    if (record.role == Role::primary) first_probe_deadline_ = now + kFirstProbeTimeout;
  } else if (record.role == Role::standalone) {
    is_primary_ = true;
    resume();
  } else if (record.role == Role::primary) {
    become_primary(record.term, record.cas_ceiling);
  } else {
    local_.node().warn(kNoPrimaryNamed);
  }
}

void StandbyCoordinator::decide(Instant now) {
  if (stopping_since_) return advance_stop(now);
  if (first_probe_deadline_ && (now >= *first_probe_deadline_ || primary_link_.has_failed())) {
    local_.node().notice(fmt::format("this pool is the primary's, which outranks --replica-of {}",
                                     primary_link_.address()));
    become_primary(local_.record().term, local_.record().cas_ceiling);
  }
  if (!is_primary_ || local_.record().role == Role::standalone) return;

  local_.keep_cas_ceiling_ahead();
  for (auto& [link, replica] : replicas_.all()) {
    replica.is_in_sync = replica.is_copied && !replica.is_slow;
  }
  if (pause_) advance_handover(now);
}

bool StandbyCoordinator::admit(const Replica& /*replica*/) {
  if (local_.record().role == Role::standalone) become_primary(1, 0);
  return true;
}

std::string StandbyCoordinator::begin_handover(Instant now, LinkId successor) {
  if (pause_) return pause_->successor == successor ? "" : "it is handing over to another replica";
  if (!replicas_.find(successor)->is_copied) return "this node is still catching up";
  pause(now, successor);
  return {};
}

void StandbyCoordinator::take_over(Instant /*now*/, const GroupRecord& predecessor) {
  become_primary(predecessor.term + 1,
                 std::max(predecessor.cas_ceiling, local_.record().cas_ceiling));
}

void StandbyCoordinator::force(Instant /*now*/, Instant /*deadline*/) {
  // The former primary may have raised its ceiling since this node last heard it.
  become_primary(local_.record().term + 1, local_.record().cas_ceiling + kCasLead);
}

void StandbyCoordinator::on_greeted(const Greeting& greeting, const std::string& objection) {
  const bool was_primary = local_.record().role == Role::primary;
  if (objection.empty() && was_primary) {
    local_.node().warn(fmt::format("{} is the primary in the later term {}; this node steps down",
                                   primary_link_.address(), greeting.node.record.term));
    if (is_primary_) end_term();
    is_primary_ = false;
    first_probe_deadline_.reset();
    pause_.reset();
  } else if (was_primary && greeting.node.run_id == run_id_) {
    local_.warn_once(
        fmt::format("--replica-of {} names this node itself; remove it", primary_link_.address()));
  } else if (was_primary && greeting.node.is_primary) {
    local_.warn_once(fmt::format(
        "{} is a primary too, and not of a later term of this group; stop one of the two, or start "
        "it as a replica of the other",
        primary_link_.address()));
  } else if (!was_primary && !objection.empty() && is_address(greeting.successor_address)) {
    primary_link_.redirect(greeting.successor_address);
  }
}

void StandbyCoordinator::become_primary(std::uint64_t term, std::uint64_t least_cas_id) {
  const std::uint64_t group_id = local_.record().group_id;
  primary_link_.close();
  local_.begin_term(group_id != 0 ? group_id : local_.new_id(), term, least_cas_id,
                    local_.cas_ceiling_from(least_cas_id));
  is_primary_ = true;
  first_probe_deadline_.reset();
  resume();
  local_.node().notice(fmt::format("this node is the primary in term {}", term));
}

void StandbyCoordinator::pause(Instant now, std::optional<LinkId> successor) {
  local_.serve({.kind = Service::Kind::paused, .until = Instant::max()});
  pause_ = Pause{successor, local_.node().stream_position(), now + kHandoverTimeout};
}

void StandbyCoordinator::resume() {
  pause_.reset();
  local_.serve({.kind = Service::Kind::primary, .until = Instant::max()});
}

void StandbyCoordinator::advance_handover(Instant now) {
  const LinkId link = *pause_->successor;
  const Replica* successor = replicas_.find(link);
  if (successor == nullptr || successor->is_leaving || now >= pause_->deadline) {
    local_.send(link, HandoverRefusal{"this node has not applied the last writes in time"});
    local_.node().warn("a handover has failed; this node stays the primary");
    return resume();
  }
  if (successor->applied < pause_->position) return;

  // The point of no return: from here on, not even a restart makes this node the primary.
  GroupRecord record = local_.record();
  record.role = Role::replica;
  local_.store(record);
  is_primary_ = false;
  pause_.reset();
  primary_link_.close();
  primary_link_.set_address(successor->address);
  primary_link_.retry_at_once();
  hand_over(link);
}

void StandbyCoordinator::advance_stop(Instant now) {
  // The standbys get the last writes, so that promoting one of them afterwards loses nothing.
  const auto is_awaited = [&](const auto& each) {
    const Replica& replica = each.second;
    return replica.is_in_sync && !replica.is_leaving &&
           (!pause_ || replica.applied < pause_->position);
  };
  if (!pause_ && std::ranges::any_of(replicas_.all(), is_awaited)) pause(now, std::nullopt);
  if (pause_) {
    if (now < pause_->deadline && std::ranges::any_of(replicas_.all(), is_awaited)) return;
    end_term();
  }
  primary_link_.close();
  has_stopped_ = true;
}

}  // namespace stillcached::replication
