#pragma once

#include <optional>
#include <string>

#include "server/replication/coordination/base_coordinator.h"
#include "server/replication/coordination/election.h"
#include "server/replication/coordination/etcd_session.h"
#include "server/replication/coordination/leadership.h"

namespace stillcached::replication {

/// The coordinator of a node in a group under etcd. The node leads, or stands, or follows whoever
/// has the leader's key. docs/replication-groups.md has the rules.
class GroupCoordinator final : public BaseCoordinator {
 public:
  using BaseCoordinator::BaseCoordinator;

  void on_etcd_reply(Instant now, etcd::RequestId id, const etcd::Reply& reply) override;
  Status status(Instant now) const override;

 private:
  void start(Instant now) override;
  void decide(Instant now) override;
  bool is_primary() const override { return leadership_.has_value(); }
  std::uint64_t rebuilt_from() const override;
  bool admit(const Replica& replica) override { return leadership_->may_copy(replica); }
  std::string begin_handover(Instant now, LinkId successor) override;
  void take_over(Instant now, const GroupRecord& predecessor) override;
  void force(Instant now, Instant deadline) override;
  bool is_taking_over(Instant now) const override { return election_.is_taking_over(now); }

  void lead(Instant now);
  void stand_or_follow(Instant now);
  bool shares_primarys_address(Instant now) const;
  void advance_stop(Instant now);

  EtcdSession session_{local_};
  Election election_{local_, session_};
  std::optional<Leadership> leadership_;
  bool was_following_ = false;
  Instant term_ended_at_{};
  /// The last time that the leader's key was not known to have this node's address.
  Instant other_address_seen_at_{};
  bool has_handed_over_ = false;  ///< at the end of its last term
};

}  // namespace stillcached::replication
