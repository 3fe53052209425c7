#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "server/replication/coordination/etcd_session.h"

namespace stillcached::replication {

/// Decides whether a node that is not the primary stands for that role, and tries to win it. It
/// also rebuilds the key `state` from the pools when etcd has lost it. Not thread-safe.
class Election {
 public:
  struct Victory {
    SharedState state;  ///< as written to etcd
    std::uint64_t least_cas_id = 0;
  };

  Election(LocalNode& local, EtcdSession& session) : local_(local), session_(session) {}

  /// Durably notes what this start has lost, so that the next one cannot forget it.
  void start();
  /// Call it for each new view, on a primary too.
  void observe(Instant now);

  /// The primary of `term` has stopped for good, so there is no lease to wait out.
  void take_over(Instant now, std::uint64_t term);
  /// Stands until `deadline`, whatever the keys say.
  void force(Instant deadline) { forced_until_ = deadline; }
  bool is_taking_over(Instant now) const { return now < handed_until_ || now < forced_until_; }

  /// `promised_until` is the end of this node's promise not to stand.
  std::optional<Victory> advance(Instant now, Instant promised_until);
  /// A node that stands must follow nobody, so that it gives no promise.
  bool is_standing() const { return is_standing_; }
  /// Why it may not stand, once the group has had no primary for a lease.
  const std::string& trouble() const { return trouble_; }

 private:
  enum class Standing { outsider, intact, lost_writes, not_whole };

  bool wants_to_stand(Instant now, Instant promised_until);
  Standing standing_in(const SharedState& state) const;
  /// Returns nothing if it may stand.
  std::string obstacle() const;
  std::string obstacle_without_members(const SharedState& state) const;
  std::string obstacle_after_lost_writes(const SharedState& state) const;

  /// These two return whether etcd lacks something, which they then write if they can.
  bool rebuild_state(Instant now);
  bool report(Instant now);
  void claim_group_for_own_items();

  void propose(Instant now);

  LocalNode& local_;
  EtcdSession& session_;

  /// The latest state with members that this process has seen.
  SharedState latest_;
  /// Since then no view has shown a leader or a change of either key.
  Instant vacant_since_{};
  Instant observed_at_{};
  etcd::Revision leader_revision_ = -1;
  etcd::Revision state_revision_ = -1;

  std::uint64_t handed_term_ = 0;
  Instant handed_until_{};
  Instant forced_until_{};
  bool has_synced_ = false;  ///< since the last view with a leader
  bool is_standing_ = false;
  std::optional<Victory> proposal_;  ///< sent, and perhaps in effect
  std::string trouble_;
};

}  // namespace stillcached::replication
