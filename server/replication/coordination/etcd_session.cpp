#include "server/replication/coordination/etcd_session.h"

#include <algorithm>
#include <utility>

#include <fmt/format.h>

namespace stillcached::replication {
namespace {

constexpr Duration kEtcdTimeout{1000};
constexpr Duration kEtcdRetryInterval{100};
/// One member of etcd may fail, and the next answer. That is not worth a line.
constexpr Duration kOutageWorthALine{1500};
constexpr int kFailedWritesWorthALine = 3;
constexpr int kRenewalsPerLease = 6;

}  // namespace

void EtcdSession::advance(Instant now, Duration poll_interval) {
  if (pending_ || now < retry_at_) return;
  if (lease_ != 0 && !wants_lease_) {
    // It is tried once. If that fails, the lease ends by itself.
    ask(now, Kind::revoke, etcd::RevokeLease{std::exchange(lease_, 0)});
  } else if (lease_ == 0 && wants_lease_ && !failing_since_) {
    ask(now, Kind::grant, etcd::GrantLease{local_.settings().lease.count()});
  } else if (is_renewal_due(now)) {
    ask(now, Kind::renew, etcd::RenewLease{lease_});
  } else if (needs_view_ || now >= *view_asked_at_ + poll_interval) {
    ask(now, Kind::read, etcd::Read{keys_.prefix()});
  }
}

bool EtcdSession::on_reply(Instant now, etcd::RequestId id, const etcd::Reply& reply) {
  if (!pending_ || id != last_id_) return false;
  const Pending request = *std::exchange(pending_, std::nullopt);
  // A lease that has ended by itself cannot be revoked, which says nothing about etcd.
  if (!reply.error.empty() && request.kind != Kind::revoke) {
    on_failure(now, request, reply.error);
    return false;
  }
  if (request.kind == Kind::grant || request.kind == Kind::renew) on_lease(request, reply);
  if (request.kind == Kind::transaction) failed_writes_ = 0;
  if (request.kind != Kind::read && request.kind != Kind::transaction) return false;

  if (std::exchange(is_out_of_reach_, false)) local_.node().notice("etcd answers again");
  failing_since_.reset();
  view_ = keys_.parse(reply.keys);
  view_asked_at_ = request.asked_at;
  has_view_since_renewal_ = true;
  // A renewal counts only now. A stalled leader of etcd renews leases that the others have ended.
  lease_end_at_view_ = lease_end_;
  return true;
}

bool EtcdSession::can_submit(Instant now) const {
  return has_view() && !pending_ && !failing_since_ && !is_renewal_due(now);
}

void EtcdSession::submit(Instant now, const etcd::Transaction& transaction) {
  ask(now, Kind::transaction, transaction);
}

bool EtcdSession::has_released_lease() const {
  return lease_ == 0 && (!pending_ || pending_->kind == Kind::read);
}

bool EtcdSession::holds_keys() const {
  return view_.leader && view_.leader->lease == lease() && view_.state &&
         view_.state_revision == view_.leader_revision;
}

void EtcdSession::ask(Instant now, Kind kind, const etcd::Request& request) {
  pending_ = Pending{kind, now};
  if (kind == Kind::renew) has_view_since_renewal_ = false;
  if (kind != Kind::grant) needs_view_ = kind == Kind::renew || kind == Kind::revoke;
  local_.node().ask_etcd(++last_id_, request, kEtcdTimeout);
}

bool EtcdSession::is_renewal_due(Instant now) const {
  return lease() != 0 && has_view_since_renewal_ && now >= renewal_due_;
}

void EtcdSession::on_failure(Instant now, const Pending& request, const std::string& error) {
  needs_view_ = true;
  retry_at_ = request.asked_at + kEtcdRetryInterval;
  if (!failing_since_) {
    failing_since_ = request.asked_at;
  } else if (now - *failing_since_ >= kOutageWorthALine && !std::exchange(is_out_of_reach_, true)) {
    local_.node().warn(fmt::format(
        "cannot use etcd: {}; until it answers, the in-sync set and the primary cannot change",
        error));
  }
  const bool is_write = request.kind == Kind::transaction || request.kind == Kind::grant;
  if (is_write && ++failed_writes_ == kFailedWritesWorthALine) {
    local_.node().warn(fmt::format("cannot write {} in etcd: {}", keys_.prefix(), error));
  }
}

void EtcdSession::on_lease(const Pending& request, const etcd::Reply& reply) {
  if (request.kind == Kind::grant) lease_ = reply.lease;
  if (reply.seconds <= 0 || lease_ == 0) {
    lease_ = 0;
    retry_at_ = request.asked_at + kEtcdRetryInterval;
    return;
  }
  // The others wait out --lease, however much more etcd has granted.
  const Duration time = std::min(std::chrono::seconds(reply.seconds), local_.settings().lease);
  lease_end_ = request.asked_at + at_most(time);
  renewal_due_ = request.asked_at + time / kRenewalsPerLease;
}

}  // namespace stillcached::replication
