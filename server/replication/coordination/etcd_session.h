#pragma once

#include <optional>

#include "server/replication/coordination/group_keys.h"
#include "server/replication/coordination/local_node.h"

namespace stillcached::replication {

/// A node's requests to etcd: it polls the group's keys, keeps a lease while one is wanted, and
/// sends transactions. It has one request out at a time, so each view is later than every reply
/// before it. Not thread-safe.
class EtcdSession {
 public:
  explicit EtcdSession(LocalNode& local) : local_(local), keys_(local.settings().group) {}

  /// Sends the request that is due, if any.
  void advance(Instant now, Duration poll_interval);
  /// Returns whether the reply has brought a view.
  bool on_reply(Instant now, etcd::RequestId id, const etcd::Reply& reply);
  void poll_at_once() { needs_view_ = true; }

  const GroupKeys& keys() const { return keys_; }
  /// The latest view. It is empty until `has_view`.
  const GroupView& view() const { return view_; }
  bool has_view() const { return view_asked_at_.has_value(); }
  bool has_view_since(Instant time) const { return view_asked_at_ >= time; }
  bool is_reachable() const { return has_view() && !is_out_of_reach_; }

  /// Whether `submit` may be called. After a failure it may not until there is a new view.
  bool can_submit(Instant now) const;
  void submit(Instant now, const etcd::Transaction& transaction);

  void want_lease() { wants_lease_ = true; }
  /// Revokes the lease, if there is one, and so deletes the leader's key if it is this node's.
  void release_lease() { wants_lease_ = false; }
  /// Zero if there is none.
  etcd::LeaseId lease() const { return wants_lease_ ? lease_ : 0; }
  /// No lease is held, and no request about one is out.
  bool has_released_lease() const;

  /// Whether the view shows both keys as one transaction of this node has written them.
  bool holds_keys() const;
  /// If `holds_keys`: no other node serves before this time.
  Instant lease_end() const { return lease_end_at_view_; }

 private:
  enum class Kind { grant, renew, revoke, read, transaction };

  struct Pending {
    Kind kind = Kind::read;
    Instant asked_at{};
  };

  void ask(Instant now, Kind kind, const etcd::Request& request);
  bool is_renewal_due(Instant now) const;
  void on_failure(Instant now, const Pending& request, const std::string& error);
  void on_lease(const Pending& request, const etcd::Reply& reply);

  LocalNode& local_;
  const GroupKeys keys_;
  etcd::RequestId last_id_ = 0;
  std::optional<Pending> pending_;
  Instant retry_at_{};

  GroupView view_;
  std::optional<Instant> view_asked_at_;
  bool needs_view_ = true;

  bool wants_lease_ = false;
  etcd::LeaseId lease_ = 0;
  Instant renewal_due_{};
  bool has_view_since_renewal_ = true;
  Instant lease_end_{};
  Instant lease_end_at_view_{};

  std::optional<Instant> failing_since_;
  bool is_out_of_reach_ = false;
  int failed_writes_ = 0;  ///< in a row
};

}  // namespace stillcached::replication
