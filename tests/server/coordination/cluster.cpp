#include "tests/server/coordination/cluster.h"

#include <algorithm>

namespace stillcached::replication::simulation {

Cluster::Cluster(std::uint64_t seed) : loop(seed) {
  etcd.on_transaction = [this](const etcd::Transaction& each) { check_transaction(each); };
  run_clients();
}

ModelNode& Cluster::add(Settings settings) {
  settings.address = {static_cast<char>('a' + nodes.size()), ':', '1'};
  return nodes.emplace_back(*this, std::move(settings));
}

ModelNode* Cluster::find(std::string_view address) {
  const auto found = std::ranges::find_if(
      nodes, [&](const ModelNode& node) { return node.settings.address == address; });
  return found == nodes.end() ? nullptr : &*found;
}

bool Cluster::run_until(const std::function<bool()>& condition, Duration timeout) {
  const Duration end = loop.now() + timeout;
  while (!condition()) {
    if (loop.now() >= end) return false;
    loop.run_for(10ms);
  }
  return true;
}

ModelNode* Cluster::primary() {
  const auto found = std::ranges::find_if(
      nodes, [](const ModelNode& node) { return node.serves_as(Service::Kind::primary); });
  return found == nodes.end() ? nullptr : &*found;
}

bool Cluster::is_settled() {
  const ModelNode* leader = primary();
  if (leader == nullptr) return false;
  const auto is_in_sync = [&](const ModelNode& node) {
    return node.serves_as(Service::Kind::replica) &&
           node.pool.record.term == leader->pool.record.term;
  };
  const std::size_t running = std::ranges::count_if(nodes, &ModelNode::is_running);
  const std::size_t in_sync = 1 + std::ranges::count_if(nodes, is_in_sync);
  return in_sync == running && leader->status().in_sync_nodes == running;
}

bool Cluster::is_listed(const ModelNode& node) {
  const std::optional<SharedState> state = view().state;
  return state && state->find(node.pool.record.pool_id) != nullptr;
}

void Cluster::cut(const ModelNode& one, const ModelNode& other) {
  history.trace(one.settings.address, "(is cut from " + other.settings.address + ")");
  cuts_.insert({{&one, &other}, {&other, &one}});
}

bool Cluster::is_cut(const ModelNode& one, const ModelNode& other) const {
  return one.is_cut_from_nodes || other.is_cut_from_nodes || cuts_.contains({&one, &other});
}

void Cluster::heal() {
  history.trace("all", "(healed)");
  cuts_.clear();
  etcd.is_down = false;
  etcd_failure_percent = 0;
  for (ModelNode& node : nodes) {
    node.is_cut_from_etcd = node.is_cut_from_nodes = node.has_stalled_etcd = node.is_slow = false;
    node.interruption.reset();
  }
}

void Cluster::check_primaries() {
  const auto count = std::ranges::count_if(
      nodes, [](const ModelNode& node) { return node.serves_as(Service::Kind::primary); });
  history.require(count <= 1 || history.allows_two_primaries, "two nodes serve as primary");
}

void Cluster::check_members(const SharedState& state) {
  for (const ModelNode& node : nodes) {
    const ModelPool& pool = node.pool;
    if (pool.has_lost_writes || pool.is_restored || pool.is_half_copy) continue;
    history.require(state.find(pool.record.pool_id) == nullptr ||
                        history.contains(pool.version, history.last_seen()),
                    "a member lacks what a client has seen");
  }
}

void Cluster::check_copy(const ModelNode& replica) {
  history.count("walk");
  const std::uint64_t pool_id = replica.record_before_store.pool_id;
  const std::optional<SharedState> state = view().state;
  const bool is_copy_of_another = std::ranges::any_of(
      nodes, [&](const ModelNode& node) { return node.pool.record.pool_id == pool_id; });
  // An operator's restore of etcd can list anybody.
  history.require(
      !state || state->find(pool_id) == nullptr || is_copy_of_another || etcd.was_restored,
      "a member begins a walk");
}

std::size_t Cluster::begin_epoch(const ModelNode& winner, bool is_forced) {
  const ModelPool& pool = winner.pool;
  const bool is_planned = successor != nullptr && (successor == &winner || was_handover_complete);
  const bool is_asynchronous_failover =
      !winner.settings.group.empty() && !winner.settings.is_synchronous && !is_planned;
  if (!winner.settings.group.empty() && successor == nullptr && pool.record.term > 1) {
    history.count("failover");
  }
  successor = nullptr;

  auto allowed = is_asynchronous_failover ? History::Loss::within_lag : History::Loss::nothing;
  if (is_forced || allows_any_loss) {
    allowed = History::Loss::anything;
  } else if (pool.has_lost_writes) {
    history.count("term after a power cut");
    allowed = History::Loss::anything;
    for (const ModelNode& node : nodes) {
      if (state_before_term_.find(node.pool.record.pool_id) == nullptr || node.pool.is_restored ||
          node.pool.is_half_copy) {
        continue;
      }
      history.require(history.contains(pool.version, node.pool.version),
                      "a member that is behind has won over a better one");
    }
  }
  // Nothing knows of a ceiling that only the lost pools had stored.
  if (is_forced || (pool.is_restored && pool.has_lost_writes)) history.forget_cas_ids();
  return history.begin_epoch(pool.version, allowed);
}

void Cluster::run_clients() {
  for (ModelNode& node : nodes) {
    if (do_clients_write && loop.chance(70)) {
      node.write(cas_ids_per_write);
    } else {
      node.read();
    }
  }
  loop.after(loop.between(1ms, 200ms), [this] { run_clients(); });
}

void Cluster::check_transaction(const etcd::Transaction& transaction) {
  ++transactions;
  std::vector<etcd::KeyValue> written;
  for (const auto& [key, value, lease] : transaction.puts) {
    history.trace("etcd", key.substr(keys.prefix().size()) + " " + value);
    written.push_back({key, value, 0, lease});
  }
  const std::optional<SharedState> before = view().state;
  const std::optional<SharedState> after = keys.parse(written).state;
  if (!after) return history.count("report");
  if (after->change > 1 && nodes.front().settings.is_synchronous) check_members(*after);
  if (!before || before->term != after->term) {
    state_before_term_ = before.value_or(SharedState{});
  } else if (after->members.size() < before->members.size()) {
    history.count("member removed");
  } else if (after->cas_ceiling > before->cas_ceiling && !before->members.empty()) {
    history.count("ceiling raised");
  }
}

}  // namespace stillcached::replication::simulation
