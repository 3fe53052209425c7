#include "server/replication/coordination/primary_link.h"

#include <algorithm>
#include <utility>

#include <fmt/format.h>

namespace stillcached::replication {

void PrimaryLink::set_address(const std::string& address) {
  if (address == address_) return;
  close();
  address_ = address;
  other_address_.clear();
  trouble_.clear();
  retry_at_ = {};
  back_off_ = kFirstBackOff;
}

void PrimaryLink::redirect(const std::string& address) {
  close();
  if (address != address_) other_address_ = std::exchange(address_, address);
}

void PrimaryLink::advance(Instant now) {
  const bool has_just_resumed = pauses_.has_just_resumed(now);
  if (link_ && now - std::max(connected_at_, heard_at_) > kLinkTimeout && !has_just_resumed) {
    fail(now, fmt::format("it has been silent for {} s", kLinkTimeout.count() / 1000));
  }
  if (link_ || address_.empty() || now < retry_at_) return;
  link_ = local_.node().connect(address_);
  connected_at_ = now;
  // Nodes that redirect to each other must not make this spin.
  retry_at_ = now + kFirstBackOff;
}

void PrimaryLink::close() {
  if (link_) local_.node().disconnect(*link_);
  link_.reset();
  phase_ = Phase::asking;
  heartbeat_ = {};
}

void PrimaryLink::fail(Instant now, std::string_view reason) {
  if (local_.record().role != Role::primary || !local_.settings().group.empty()) {
    trouble_ = fmt::format("{} {}: {}", is_following() ? "lost the primary" : "cannot follow",
                           address_, reason);
    local_.warn_once(trouble_);
  }
  if (!is_following() && !other_address_.empty()) std::swap(address_, other_address_);
  close();
  has_failed_ = true;
  retry_at_ = now + back_off_;
  back_off_ = std::min(2 * back_off_, kLongestBackOff);
}

void PrimaryLink::on_closed(Instant now, std::string_view reason) {
  link_.reset();
  fail(now, reason);
}

void PrimaryLink::send(Message message) {
  if (link_) local_.send(*link_, std::move(message));
}

void PrimaryLink::begin_copy(Instant now, const GroupRecord& primary) {
  local_.serve({});
  local_.store_start_of_copy(primary);
  local_.node().begin_copy(*link_, primary.term);
  local_.notice_once(
      fmt::format("catching up with the primary {} in term {}", address_, primary.term));
  phase_ = Phase::copying;
  heard_at_ = now;
  trouble_.clear();
}

void PrimaryLink::on_copied(Instant now) {
  if (phase_ != Phase::copying) return;
  local_.store_end_of_copy();
  phase_ = Phase::copied;
  if (heartbeat_.sent != Instant{}) acknowledge(now);
}

void PrimaryLink::on_heartbeat(Instant now, const Heartbeat& heartbeat) {
  const bool was_in_sync = is_in_sync();
  heartbeat_ = heartbeat;
  heartbeat_.echoed = std::min(heartbeat.echoed, now);
  heard_at_ = now;
  const Duration promise = std::min<Duration>(heartbeat.promise, kLongestLease);
  promised_until_ = std::max(promised_until_, now + at_least(promise));
  local_.raise_cas_ceiling(heartbeat.cas_ceiling);
  acknowledge(now);

  if (is_in_sync() && !was_in_sync) {
    local_.node().notice(fmt::format("in sync with the primary {}", address_));
    local_.forget_lines();
    back_off_ = kFirstBackOff;
  }
}

void PrimaryLink::acknowledge(Instant now) {
  send(Acknowledgement{.sent = now, .echoed = heartbeat_.sent, .record = local_.record()});
}

Service PrimaryLink::service() const {
  if (!is_in_sync()) return {};
  // Counted from the echo, because a heartbeat may have waited in a buffer for any time.
  return {.kind = Service::Kind::replica, .until = heartbeat_.echoed + kReadTimeout};
}

void PrimaryLink::describe(Instant now, Status& status) const {
  if (now < service().until) {
    status.state = Status::State::in_sync;
  } else if (is_following() && now - heard_at_ < kReadTimeout) {
    status.state = Status::State::catching_up;
  }
  status.lag_changes = heartbeat_.lag_changes;
  status.lag = heartbeat_.lag;
  if (heard_at_ != Instant{} && now - heard_at_ > 2 * kHeartbeatInterval) {
    status.lag += now - heard_at_;
  }
  status.trouble = trouble_;
  if (address_.empty()) return;
  const bool is_heard = status.state != Status::State::disconnected;
  status.peers.push_back({.address = address_,
                          .role = Role::primary,
                          .state = is_heard ? Status::State::in_sync : status.state});
}

}  // namespace stillcached::replication
