#pragma once

#include <functional>
#include <map>
#include <string>

#include "server/replication/coordination/etcd_messages.h"
#include "tests/server/coordination/event_loop.h"

namespace stillcached::replication::simulation {

/// etcd as one linearizable store with leases and revisions. The way to it is ModelNode's business.
class ModelEtcd {
 public:
  struct Lease {
    std::int64_t seconds = 0;
    Duration end{};
  };

  struct Snapshot {
    std::map<std::string, etcd::KeyValue> keys;
    std::map<etcd::LeaseId, Lease> leases;
    etcd::Revision revision = 1;
  };

  explicit ModelEtcd(EventLoop& loop) : loop_(loop) {}

  etcd::Reply execute(const etcd::Request& request);

  // What an operator can do.

  std::vector<etcd::KeyValue> read(const std::string& prefix);
  void put(const std::string& key, const std::string& value, etcd::LeaseId lease = 0);
  void erase(const std::string& prefix);
  const Snapshot& snapshot() const { return state_; }
  /// The revisions go back too, and the leases start afresh.
  void restore(const Snapshot& snapshot);

  // What a change of etcd's own leader can do.

  void end_all_leases();
  void restart_all_leases();

  bool was_restored = false;
  bool is_down = false;
  /// It answers reads and renewals, but takes no new lease and no transaction.
  bool is_full = false;
  std::int64_t shortest_lease_seconds = 2;
  /// Called before each transaction that succeeds.
  std::function<void(const etcd::Transaction&)> on_transaction;

 private:
  etcd::Reply answer(const etcd::GrantLease& request);
  etcd::Reply answer(const etcd::RenewLease& request);
  etcd::Reply answer(const etcd::RevokeLease& request);
  etcd::Reply answer(const etcd::Read& request);
  etcd::Reply answer(const etcd::Transaction& request);
  void expire_leases();

  EventLoop& loop_;
  Snapshot state_;
  etcd::LeaseId last_lease_ = 0;
};

}  // namespace stillcached::replication::simulation
