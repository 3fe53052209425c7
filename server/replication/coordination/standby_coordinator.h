#pragma once

#include <optional>
#include <string>

#include "server/replication/coordination/base_coordinator.h"

namespace stillcached::replication {

/// The coordinator without etcd: of a single server, of its standbys, and of their primary. The
/// role is in the pool, and changes only by `promote`, or when a primary finds that the node of its
/// --replica-of is primary in a later term.
///
/// A single server stores nothing and begins no term until its first replica arrives.
class StandbyCoordinator final : public BaseCoordinator {
 public:
  using BaseCoordinator::BaseCoordinator;

  void on_etcd_reply(Instant /*now*/, etcd::RequestId /*id*/,
                     const etcd::Reply& /*reply*/) override {}
  Status status(Instant now) const override;

 private:
  /// Clients wait while replicas apply the stream up to `position`.
  struct Pause {
    std::optional<LinkId> successor;  ///< nothing for a stop
    Position position = 0;
    Instant deadline{};
  };

  void start(Instant now) override;
  void decide(Instant now) override;
  bool is_primary() const override { return is_primary_; }
  bool admit(const Replica& replica) override;
  std::string begin_handover(Instant now, LinkId successor) override;
  void take_over(Instant now, const GroupRecord& predecessor) override;
  void force(Instant now, Instant deadline) override;
  void on_greeted(const Greeting& greeting, const std::string& objection) override;

  void become_primary(std::uint64_t term, std::uint64_t least_cas_id);
  void pause(Instant now, std::optional<LinkId> successor);
  void resume();
  void advance_handover(Instant now);
  void advance_stop(Instant now);

  bool is_primary_ = false;
  /// A primary that starts with --replica-of first asks that node whether it has been deposed.
  std::optional<Instant> first_probe_deadline_;
  std::optional<Pause> pause_;
};

}  // namespace stillcached::replication
