#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "server/replication/coordination/etcd_session.h"
#include "server/replication/coordination/in_sync_set.h"

namespace stillcached::replication {

/// One term of a primary under etcd: its lease, its in-sync set, its Service and its handover. Not
/// thread-safe.
///
/// A term has no gaps. Once neither the lease nor the members' promises cover the present, it is
/// over, whatever etcd says later. That is what lets a primary write its keys again when they have
/// vanished: nobody else can have served in between.
class Leadership {
 public:
  struct End {
    std::optional<LinkId> successor = std::nullopt;
    std::string cause = {};  ///< empty if it was planned
  };

  /// Requires that the session holds the keys, with `state`, and that the term has begun.
  Leadership(LocalNode& local, EtcdSession& session, ReplicaLinks& replicas, SharedState state);

  /// If this returns an End, the caller must end the term at once.
  std::optional<End> advance(Instant now);

  /// A member may not begin a walk, which leaves it with half a copy, until it is out of the set.
  bool may_copy(const Replica& replica) const;
  /// Returns why not, or nothing if it has begun.
  std::string begin_handover(Instant now, LinkId successor);
  /// Hands over to any member, and ends the term within kHandoverTimeout in any case.
  void stop(Instant now);

  std::uint64_t rebuilt_from() const { return sent_.rebuilt_from; }
  void describe(Instant now, Status& status) const { set_.describe(now, status); }

 private:
  /// Clients wait while the members apply the stream up to `position`.
  struct Pause {
    std::optional<LinkId> requester = std::nullopt;
    bool is_for_stop = false;
    Instant since{};
    Position position = UINT64_MAX;  ///< until the clients have stopped
  };

  /// Returns why this node is no longer the primary, or nothing.
  std::string read_view();
  bool is_confirmed() const;
  void release_leaving_replicas();
  void write_keys(Instant now);
  void serve(Instant now);

  void pause(Instant now);
  std::optional<LinkId> ready_successor();
  std::optional<End> advance_handover(Instant now);

  LocalNode& local_;
  EtcdSession& session_;
  ReplicaLinks& replicas_;
  InSyncSet set_;
  SharedState sent_;  ///< the last that was sent to etcd
  Instant lease_end_;
  Instant term_end_;  ///< by the lease or by the promises, whichever is later
  std::uint64_t cas_limit_;
  std::optional<Pause> pause_;
};

}  // namespace stillcached::replication
