// Random histories of faults. STILLCACHED_ROUNDS multiplies their number. A failure prints the
// history's log and its seed, with which STILLCACHED_SEED makes it the first.
#include <algorithm>
#include <cstdio>
#include <map>
#include <vector>

#include <gtest/gtest.h>

#include "tests/server/coordination/cluster.h"
#include "tests/support/seed.h"

namespace stillcached::replication::simulation {
namespace {

#if defined(__SANITIZE_ADDRESS__) || !defined(__OPTIMIZE__)
constexpr std::uint64_t kHistories = 100;
#else
constexpr std::uint64_t kHistories = 1500;
#endif

enum class Mode { standby, asynchronous, synchronous };

/// One history: nodes with random settings meet random faults. Then the faults end, and the group
/// must settle.
class RandomHistory {
 public:
  RandomHistory(Mode mode, std::uint64_t seed) : mode_(mode), cluster_(seed) {
    const std::size_t count = 2 + loop_.below(3);
    const bool do_leases_differ = loop_.chance(30);
    const std::size_t min_in_sync = mode != Mode::standby && loop_.chance(20) ? 2 : 1;
    for (std::size_t each = 0; each < count; ++each) {
      Settings settings{.is_synchronous = mode == Mode::synchronous,
                        .min_in_sync = min_in_sync,
                        .lease = std::chrono::seconds(do_leases_differ ? 1 + loop_.below(4) : 2)};
      if (mode != Mode::standby) settings.group = "g";
      if (mode == Mode::standby && each != 0) settings.replica_of = "a:1";
      cluster_.add(settings).clock_rate_percent = 96 + static_cast<int>(loop_.below(9));
    }
    cluster_.link_latency = loop_.chance(20) ? 60ms : 3ms;
    cluster_.etcd_latency = loop_.chance(20) ? 80ms : 5ms;
    cluster_.longest_walk = loop_.chance(20) ? 2s : 100ms;
    cluster_.lost_handover_percent = 25;
    cluster_.cas_ids_per_write = loop_.chance(50) ? kCasLead / 8 : 1;
    cluster_.etcd.shortest_lease_seconds = loop_.chance(10) ? 5 : 2;
    may_damage_pools_ = mode != Mode::standby && loop_.chance(30);
    may_damage_etcd_ = mode != Mode::standby && !may_damage_pools_ && loop_.chance(25);
  }

  const History& run() {
    start_all();
    if (loop_.chance(80)) settle();
    cluster_.etcd_failure_percent = loop_.chance(25) ? 20 : 0;
    for (std::uint64_t step = 4 + loop_.below(10); step > 0; --step) {
      inject_fault();
      wait_for_next_fault();
      if (loop_.chance(15)) cluster_.heal();
      for (ModelNode& node : cluster_.nodes) {
        if (may_damage_pools_ && !node.is_running() && loop_.chance(30)) {
          backups_[&node] = node.back_up();
        }
        if (loop_.chance(40)) node.start();
      }
    }
    settle();
    check_that_all_agree();
    count_lines();
    return history_;
  }

 private:
  void start_all() {
    for (ModelNode& node : cluster_.nodes) node.start();
  }

  void wait_for_next_fault() {
    const std::size_t transactions = cluster_.transactions;
    // The moments around a change in etcd are short, and chance alone would seldom hit them.
    if (loop_.chance(30) &&
        cluster_.run_until([&] { return cluster_.transactions != transactions; }, 6s)) {
      return;
    }
    const Duration longest = loop_.chance(50) ? 1s : 30ms;
    cluster_.run_for(loop_.between(0ms, loop_.chance(25) ? 6s : longest));
  }

  void inject_fault() {
    ModelNode* primary = cluster_.primary();
    ModelNode& any = cluster_.nodes[loop_.below(cluster_.nodes.size())];
    ModelNode& node = primary != nullptr && loop_.chance(40) ? *primary : any;
    switch (loop_.below(mode_ == Mode::standby ? 12 : 18)) {
      case 0:
        return node.crash();
      case 1:
        return node.stop();
      case 2:
        return node.pause_for(loop_.between(100ms, 8s));
      case 3:
      case 4:
        node.interruption = {static_cast<unsigned>(loop_.below(12)),
                             loop_.chance(40) ? 0ms : loop_.between(100ms, 8s), loop_.chance(50)};
        if (loop_.chance(50)) any.promote();
        return;
      case 5:
        return cluster_.cut(node, cluster_.nodes[loop_.below(cluster_.nodes.size())]);
      case 6:
        history_.trace(node.settings.address, "(is cut from the nodes)");
        node.is_cut_from_nodes = true;
        node.is_cut_from_etcd = loop_.chance(50);
        return;
      case 7:
        history_.trace(any.settings.address, "(is slow)");
        any.is_slow = true;
        return;
      case 8:
        return node.reset_links();
      case 9:
      case 10:
        return any.promote();
      case 11:
        for (ModelNode& each : cluster_.nodes) {
          if (&each == &node || loop_.chance(60)) each.cut_power();
        }
        return;
      case 12:
        for (ModelNode& each : cluster_.nodes) each.stop();
        return;
      case 13:
      case 14:
      case 15:
        return disturb_etcd(node);
      default:
        if (may_damage_pools_) damage_pool(node, backups_[&node]);
        if (may_damage_etcd_) damage_etcd();
    }
  }

  void disturb_etcd(ModelNode& node) {
    const std::uint64_t fault = loop_.below(7);
    history_.trace(node.settings.address, "(fault " + std::to_string(fault) + " of etcd)");
    node.is_cut_from_etcd |= fault == 0;
    cluster_.etcd.is_down |= fault == 1;
    node.has_stalled_etcd |= fault == 2;
    if (fault == 3) cluster_.etcd_failure_percent = 30;
    if (fault == 4) cluster_.etcd.end_all_leases();
    if (fault == 5) cluster_.etcd.restart_all_leases();
    if (fault == 6) cluster_.etcd.erase(cluster_.keys.prefix() + "leader");
  }

  void damage_pool(ModelNode& node, std::optional<ModelPool>& backup) {
    if (!backup) {
      if (loop_.chance(50)) node.crash();
      backup = node.back_up();
      if (loop_.chance(70)) return;
    }
    node.crash();
    may_need_force_ = true;
    const std::uint64_t damage = loop_.below(4);
    const char* what = damage == 0   ? "pool emptied"
                       : damage == 1 ? "pool repaired"
                                     : "pool restored";
    history_.count(what);
    history_.trace(node.settings.address, what);
    if (damage == 0) {
      node.pool = {};
    } else if (damage == 1 && node.pool.record.group_id != 0) {
      node.pool.is_half_copy = true;
      node.pool.record.whole_since_start = 0;
    } else {
      node.pool = *backup;
    }
  }

  /// The rules hold only if a node that knows better sees the damage within a lease.
  void damage_etcd() {
    const ModelEtcd::Snapshot snapshot = cluster_.etcd.snapshot();
    if (loop_.chance(50)) inject_fault();
    settle();
    cluster_.run_for(8s);
    settle();
    cluster_.run_for(1s);
    const bool is_restore = loop_.chance(50);
    history_.count(is_restore ? "etcd restored" : "etcd emptied");
    history_.trace("etcd", is_restore ? "(restored)" : "(emptied)");
    ModelNode* primary = cluster_.primary();
    if (primary != nullptr && loop_.chance(40)) primary->crash();
    if (is_restore) {
      cluster_.etcd.restore(snapshot);
    } else {
      cluster_.etcd.erase(cluster_.keys.prefix() + (loop_.chance(50) ? "state" : ""));
    }
    cluster_.run_for(loop_.between(1s, 8s));
    settle();
  }

  void settle() {
    cluster_.heal();
    const auto is_settled = [&] {
      start_all();
      return cluster_.is_settled();
    };
    if (cluster_.run_until(is_settled, mode_ == Mode::standby ? 15s : 30s)) return;
    if (mode_ == Mode::standby) {
      point_standbys_at_primary();
      // Only now can a standby find that its primary is behind.
      if (!cluster_.run_until(is_settled, 15s)) point_standbys_at_primary();
    } else if (may_need_force_ && cluster_.primary() == nullptr) {
      force_latest_pool();
    }
    history_.require(cluster_.run_until(is_settled, 30s), "the group has not settled");
  }

  ModelNode& force_latest_pool() {
    for (const ModelNode& node : cluster_.nodes) {
      history_.require(!node.status().trouble.empty(), "a node does not say why it is stuck");
    }
    history_.count("force needed");
    ModelNode& latest = *std::ranges::max_element(
        cluster_.nodes, {}, [](const ModelNode& node) { return node.pool.record.term; });
    latest.promote(true);
    return latest;
  }

  /// Without etcd, a former primary that restarts does not know where its successor is.
  void point_standbys_at_primary() {
    ModelNode* primary = cluster_.primary();
    if (primary == nullptr) primary = &force_latest_pool();
    for (ModelNode& node : cluster_.nodes) {
      if (&node == primary) continue;
      const bool has_refused =
          node.status().trouble.find("may have lost writes") != std::string::npos;
      node.crash();
      if (has_refused) {
        history_.count("standby refuses a primary that is behind");
        node.pool = {};
      }
      node.settings.replica_of = primary->settings.address;
    }
  }

  void check_that_all_agree() {
    cluster_.do_clients_write = false;
    const auto do_all_agree = [&] {
      start_all();
      return std::ranges::all_of(cluster_.nodes, [&](const ModelNode& node) {
        return node.pool.version == history_.last_seen() && node.unanswered_promotions == 0;
      });
    };
    // A pause, a stop or a promotion may have been under way when the group looked settled.
    if (!cluster_.run_until(do_all_agree, 15s)) settle();
    history_.require(cluster_.run_until(do_all_agree, 15s), "the nodes have different items");
  }

  void count_lines() {
    for (const char* text : {"its lease has ended", "have expired or changed", "rebuilding them",
                             "has fallen behind", "a handover has failed", "has been silent"}) {
      for (const ModelNode& node : cluster_.nodes) history_.counters[text] += node.lines_with(text);
    }
  }

  const Mode mode_;
  Cluster cluster_;
  EventLoop& loop_ = cluster_.loop;
  History& history_ = cluster_.history;
  std::map<const ModelNode*, std::optional<ModelPool>> backups_;
  bool may_damage_pools_ = false;
  bool may_damage_etcd_ = false;
  bool may_need_force_ = false;
};

void run_histories(Mode mode, std::vector<std::string> paths) {
  const std::uint64_t first_seed = testing::test_seed();
  const std::uint64_t count =
      kHistories * testing::number_from_environment("STILLCACHED_ROUNDS", 1);
  Counters totals;
  for (std::uint64_t each = 0; each < count; ++each) {
    // Far apart, so that neighbouring values of STILLCACHED_SEED share no history.
    const std::uint64_t seed = first_seed + each * 1'000'003;
    RandomHistory random(mode, seed);
    const History& history = random.run();
    ASSERT_EQ(history.violation, "") << history.log << "STILLCACHED_SEED=" << seed;
    for (const auto& [path, times] : history.counters) totals[path] += times;
  }
  for (const auto& [path, times] : totals) std::printf("%8lu %s\n", times, path.c_str());

  paths.insert(paths.end(), {"handover", "handover lost", "promotion", "promotion refused", "walk",
                             "crash between two actions", "pause between two actions",
                             "has fallen behind", "has been silent"});
  // A short run cannot be sure to meet the rare ones.
  if (count < 500) paths = {"handover", "walk", "pause between two actions"};
  for (const std::string& path : paths) EXPECT_GT(totals[path], 0U) << path;
}

std::vector<std::string> paths_under_etcd() {
  return {"failover",        "member removed",      "ceiling raised",
          "report",          "write refused",       "term after a power cut",
          "pool emptied",    "pool restored",       "unanswered transaction",
          "pool repaired",   "etcd emptied",        "write waits for a ceiling",
          "etcd restored",   "its lease has ended", "have expired or changed",
          "rebuilding them", "force needed",        "a handover has failed"};
}

TEST(Simulation, StandbysKeepThePromises) {
  run_histories(Mode::standby,
                {"a handover has failed", "standby refuses a primary that is behind"});
}

TEST(Simulation, AnAsynchronousGroupKeepsThePromises) {
  std::vector<std::string> paths = paths_under_etcd();
  paths.emplace_back("writes lost within the lag");
  run_histories(Mode::asynchronous, paths);
}

TEST(Simulation, ASynchronousGroupKeepsThePromises) {
  run_histories(Mode::synchronous, paths_under_etcd());
}

TEST(Simulation, ASeedReplaysItsHistory) {
  const std::uint64_t seed = testing::test_seed();
  const std::string log = RandomHistory(Mode::synchronous, seed).run().log;
  EXPECT_EQ(RandomHistory(Mode::synchronous, seed).run().log, log);
  EXPECT_NE(RandomHistory(Mode::synchronous, seed + 1).run().log, log);
}

}  // namespace
}  // namespace stillcached::replication::simulation
