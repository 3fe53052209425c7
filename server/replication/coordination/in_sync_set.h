#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "server/replication/coordination/group_keys.h"
#include "server/replication/coordination/replica_links.h"

namespace stillcached::replication {

/// The replicas that a primary under etcd answers for. Not thread-safe.
///
/// Replies wait for a replica from before its addition is sent until its removal is confirmed. So
/// whichever of the primary's writes etcd has taken, it lists no node that lacks what was
/// acknowledged.
class InSyncSet {
 public:
  InSyncSet(LocalNode& local, ReplicaLinks& replicas) : local_(local), replicas_(replicas) {}

  /// Notes what the members have applied and promised, and which of them should go. Tells each
  /// Replica whether it is in sync.
  void update(Instant now);
  /// From now on, the replicas that have caught up count for `links_behind` and `caught_up_at`.
  void invite(Instant now);
  /// Requires that the Service follows this set. What was acknowledged without the invited replicas
  /// is then in the stream, and they may be added once they have applied that.
  void note_stream_position();
  /// Until the next `update`, those that have not applied `position` should go.
  void exclude_those_behind(Position position);

  /// The members that etcd should list, besides the primary.
  std::vector<Member> wanted() const;
  /// A write of `state` is about to be sent.
  void on_sent(const SharedState& state);
  /// etcd has `state`, which was sent last, so no earlier write can take effect any more.
  void on_confirmed(const SharedState& state);

  bool has(std::uint64_t pool_id) const;
  bool has_link(LinkId link) const;
  /// With the primary.
  std::size_t in_sync_nodes() const;
  /// The links of those that have not applied `position`.
  std::vector<LinkId> links_behind(Position position) const;

  // Each of these is the least among the members, or the greatest possible value.

  Instant caught_up_at() const;
  Instant promised_until() const;
  std::uint64_t cas_ceiling() const;

  /// Adds the members whose links have closed.
  void describe(Instant now, Status& status) const;

 private:
  struct Entry {
    Member member;
    LinkId link = 0;
    std::optional<Position> must_apply = std::nullopt;
    bool is_wanted = true;
    bool may_be_listed = false;
    bool is_listed = false;
    /// As last known, since the link may have closed.
    Replica replica = {};
  };

  LocalNode& local_;
  ReplicaLinks& replicas_;
  std::vector<Entry> entries_;
};

}  // namespace stillcached::replication
