#include "server/replication/coordination/replica_links.h"

#include <algorithm>
#include <iterator>

#include <fmt/format.h>

namespace stillcached::replication {

Replica* ReplicaLinks::find(LinkId link) {
  const auto found = links_.find(link);
  return found == links_.end() ? nullptr : &found->second;
}

void ReplicaLinks::on_opened(Instant now, LinkId link, std::string_view host) {
  links_[link] = {.host = std::string(host), .heard_at = now};
}

void ReplicaLinks::on_closed(LinkId link, std::string_view reason) {
  const Replica* replica = find(link);
  if (replica == nullptr) return;
  if (replica->is_leaving) {
    local_.node().notice(fmt::format("the replica {} has stopped", replica->address));
  } else if (replica->is_accepted) {
    local_.warn_once(fmt::format("lost the replica {}: {}", replica->address, reason));
  }
  links_.erase(link);
}

bool ReplicaLinks::on_hello(Instant now, LinkId link, const Introduction& node) {
  Replica& replica = links_.at(link);
  std::string address = node.address;
  if (address.starts_with(':')) {
    const bool needs_brackets =
        replica.host.find(':') != std::string::npos && !replica.host.starts_with('[');
    address = (needs_brackets ? "[" + replica.host + "]" : replica.host) + address;
  }
  if (!is_address(address)) return false;

  const auto earlier = std::ranges::find_if(links_, [&](const auto& each) {
    return node.record.pool_id != 0 && each.second.record.pool_id == node.record.pool_id;
  });
  if (earlier != links_.end()) close(earlier->first, "it has connected again");
  replica.address = address;
  replica.run_id = node.run_id;
  replica.record = node.record;
  replica.heard_at = now;
  return true;
}

void ReplicaLinks::on_acknowledgement(Instant now, Replica& replica,
                                      const Acknowledgement& acknowledgement) {
  replica.heard_at = now;
  replica.echo = acknowledgement.sent;
  replica.record = acknowledgement.record;
  replica.is_copied = acknowledgement.record.whole_since_start != 0;
  replica.promised_until = std::min(acknowledgement.echoed, now) + at_most(promise());
}

void ReplicaLinks::accept(Instant now, LinkId link, const Introduction& own) {
  Replica& replica = links_.at(link);
  replica.is_accepted = true;
  replica.heard_at = now;
  replica.caught_up_at = now;
  local_.node().allow_copy(link);
  local_.send(link, Greeting{.node = own, .is_accepted = true});
  local_.notice_once(fmt::format("the replica {} is catching up", replica.address));
}

void ReplicaLinks::close(LinkId link, std::string_view reason) {
  local_.node().disconnect(link);
  on_closed(link, reason);
}

void ReplicaLinks::close_all() {
  for (const auto& [link, replica] : links_) local_.node().disconnect(link);
  links_.clear();
  samples_.clear();
}

void ReplicaLinks::measure(Instant now) {
  const bool has_just_resumed = pauses_.has_just_resumed(now);
  if (std::ranges::any_of(links_, [](const auto& each) { return each.second.is_accepted; })) {
    take_sample(now);
  }
  for (auto next = links_.begin(); next != links_.end();) {
    auto& [link, replica] = *next++;
    if (replica.is_accepted) replica.applied = local_.node().applied_position(link);
    if (replica.is_copied) {
      const auto ahead = std::ranges::upper_bound(samples_, replica.applied, {}, &Sample::position);
      if (ahead != samples_.begin()) {
        replica.caught_up_at = std::max(replica.caught_up_at, std::prev(ahead)->time);
      }
    }
    if (has_just_resumed) continue;
    replica.is_slow = now - std::min(replica.heard_at, replica.caught_up_at) > kInSyncLag;
    if (now - replica.heard_at > kLinkTimeout) {
      close(link, fmt::format("it has been silent for {} s", kLinkTimeout.count() / 1000));
    }
  }
}

void ReplicaLinks::take_sample(Instant now) {
  constexpr std::size_t kMostSamples = 2048;
  const Position position = local_.node().stream_position();
  if (!samples_.empty() && samples_.back().position == position) samples_.pop_back();
  samples_.push_back({now, position});
  // Without the oldest sample, a replica that is so far behind only seems to lag more.
  if (samples_.size() > kMostSamples) samples_.pop_front();
}

void ReplicaLinks::send_heartbeats(Instant now) {
  for (auto& [link, replica] : links_) {
    const bool has_changed = replica.is_in_sync != replica.was_told_in_sync;
    if (!replica.is_accepted || (now < replica.heartbeat_due && !has_changed)) continue;
    if (has_changed && replica.is_in_sync) {
      local_.node().notice(fmt::format("the replica {} is in sync", replica.address));
      local_.forget_lines();
    } else if (has_changed && replica.is_slow) {
      local_.node().warn(fmt::format("the replica {} has fallen behind", replica.address));
    }
    replica.was_told_in_sync = replica.is_in_sync;
    // Half a tick early, or a tick that comes a moment too soon would put it off by a whole one.
    replica.heartbeat_due = now + kHeartbeatInterval - Coordinator::kTickInterval / 2;
    local_.send(link, Heartbeat{.sent = now,
                                .echoed = replica.echo,
                                .promise = promise(),
                                .cas_ceiling = local_.record().cas_ceiling,
                                .is_in_sync = replica.is_in_sync,
                                .lag_changes = lag_changes_of(replica),
                                .lag = now - replica.caught_up_at});
  }
}

void ReplicaLinks::describe(Instant now, Status& status) const {
  for (const auto& [link, replica] : links_) {
    if (!replica.is_accepted) continue;
    const Position lag_changes = lag_changes_of(replica);
    const bool lags = lag_changes != 0 || !replica.is_copied;
    status.peers.push_back(
        {.address = replica.address,
         .state = replica.is_in_sync ? Status::State::in_sync : Status::State::catching_up,
         .lag_changes = lag_changes,
         .lag = lags ? now - replica.caught_up_at : Duration{}});
    status.in_sync_nodes += replica.is_in_sync ? 1 : 0;
  }
}

Position ReplicaLinks::lag_changes_of(const Replica& replica) const {
  const Position position = samples_.empty() ? 0 : samples_.back().position;
  return position - std::min(position, replica.applied);
}

Duration ReplicaLinks::promise() const {
  return local_.settings().group.empty() ? Duration{} : local_.settings().lease;
}

}  // namespace stillcached::replication
