#pragma once

#include <deque>
#include <functional>
#include <set>
#include <string>
#include <utility>

#include "server/replication/coordination/group_keys.h"
#include "tests/server/coordination/model_etcd.h"
#include "tests/server/coordination/model_node.h"

namespace stillcached::replication::simulation {

/// Model nodes, their clients, the network and etcd. All that it does follows from its seed.
/// Violations of the promises end up in `history`.
class Cluster {
 public:
  explicit Cluster(std::uint64_t seed);

  /// The nodes get the addresses a:1, b:1 and so on. They are not started.
  ModelNode& add(Settings settings);
  ModelNode* find(std::string_view address);

  void run_for(Duration time) { loop.run_for(time); }
  /// Returns whether `condition` has come true in time.
  [[nodiscard]] bool run_until(const std::function<bool()>& condition, Duration timeout);

  /// The node that serves as primary, if any.
  ModelNode* primary();
  /// There is a primary, and all other nodes that run are in sync with it.
  bool is_settled();
  GroupView view() { return keys.parse(etcd.read(keys.prefix())); }
  bool is_listed(const ModelNode& node);

  void cut(const ModelNode& one, const ModelNode& other);
  bool is_cut(const ModelNode& one, const ModelNode& other) const;
  /// Ends all faults of the network, of etcd and of the running nodes.
  void heal();

  // The checks that need to see all nodes.

  void check_primaries();
  /// Each intact pool that `state` lists has all that clients have seen.
  void check_members(const SharedState& state);
  void check_copy(const ModelNode& replica);
  std::size_t begin_epoch(const ModelNode& winner, bool is_forced);

  EventLoop loop;
  History history{loop};
  ModelEtcd etcd{loop};
  const GroupKeys keys{"g"};
  std::deque<ModelNode> nodes;

  std::size_t transactions = 0;  ///< that have succeeded
  Duration link_latency = 3ms;
  Duration etcd_latency = 5ms;
  Duration longest_walk = 100ms;
  unsigned etcd_failure_percent = 0;
  unsigned lost_handover_percent = 0;
  bool do_clients_write = true;
  std::uint64_t cas_ids_per_write = 1;
  /// For a test in which etcd has lost what the group needs to tell.
  bool allows_any_loss = false;

  // For ModelNode.

  LinkId last_link = 0;
  bool is_in_interruption = false;
  const ModelNode* successor = nullptr;
  bool was_handover_complete = false;

 private:
  void run_clients();
  void check_transaction(const etcd::Transaction& transaction);

  std::set<std::pair<const ModelNode*, const ModelNode*>> cuts_;
  SharedState state_before_term_;
};

}  // namespace stillcached::replication::simulation
