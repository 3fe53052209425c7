#include "tests/server/coordination/model_etcd.h"

namespace stillcached::replication::simulation {

etcd::Reply ModelEtcd::execute(const etcd::Request& request) {
  if (is_down) return {.error = "connection refused"};
  if (is_full && (std::holds_alternative<etcd::GrantLease>(request) ||
                  std::holds_alternative<etcd::Transaction>(request))) {
    return {.error = "database space exceeded"};
  }
  expire_leases();
  return std::visit([&](const auto& each) { return answer(each); }, request);
}

std::vector<etcd::KeyValue> ModelEtcd::read(const std::string& prefix) {
  expire_leases();
  std::vector<etcd::KeyValue> keys;
  for (const auto& [name, key] : state_.keys) {
    if (name.starts_with(prefix)) keys.push_back(key);
  }
  return keys;
}

void ModelEtcd::put(const std::string& key, const std::string& value, etcd::LeaseId lease) {
  state_.keys[key] = {key, value, ++state_.revision, lease};
}

void ModelEtcd::erase(const std::string& prefix) {
  std::erase_if(state_.keys, [&](const auto& each) { return each.first.starts_with(prefix); });
  ++state_.revision;
}

void ModelEtcd::restore(const Snapshot& snapshot) {
  state_ = snapshot;
  was_restored = true;
  restart_all_leases();
}

void ModelEtcd::end_all_leases() {
  for (auto& [id, lease] : state_.leases) lease.end = loop_.now();
  expire_leases();
}

void ModelEtcd::restart_all_leases() {
  for (auto& [id, lease] : state_.leases) {
    lease.end = loop_.now() + std::chrono::seconds(lease.seconds);
  }
}

etcd::Reply ModelEtcd::answer(const etcd::GrantLease& request) {
  state_.leases[++last_lease_].seconds = std::max(request.seconds, shortest_lease_seconds);
  return answer(etcd::RenewLease{last_lease_});
}

etcd::Reply ModelEtcd::answer(const etcd::RenewLease& request) {
  const auto found = state_.leases.find(request.lease);
  if (found == state_.leases.end()) return {.lease = request.lease};
  found->second.end = loop_.now() + std::chrono::seconds(found->second.seconds);
  return {.lease = request.lease, .seconds = found->second.seconds};
}

etcd::Reply ModelEtcd::answer(const etcd::RevokeLease& request) {
  if (!state_.leases.contains(request.lease)) return {.error = "lease not found"};
  state_.leases[request.lease].end = loop_.now();
  expire_leases();
  return {};
}

etcd::Reply ModelEtcd::answer(const etcd::Read& request) { return {.keys = read(request.prefix)}; }

etcd::Reply ModelEtcd::answer(const etcd::Transaction& request) {
  for (const auto& [key, modified] : request.conditions) {
    const auto found = state_.keys.find(key);
    if ((found == state_.keys.end() ? 0 : found->second.modified) != modified) {
      return {.keys = read(request.prefix)};
    }
  }
  for (const auto& put : request.puts) {
    if (put.lease != 0 && !state_.leases.contains(put.lease)) return {.error = "lease not found"};
  }
  if (on_transaction) on_transaction(request);
  ++state_.revision;
  for (const auto& [key, value, lease] : request.puts) {
    state_.keys[key] = {key, value, state_.revision, lease};
  }
  for (const std::string& key : request.deletions) state_.keys.erase(key);
  return {.has_succeeded = true, .keys = read(request.prefix)};
}

void ModelEtcd::expire_leases() {
  std::erase_if(state_.leases, [&](const auto& lease) {
    if (lease.second.end > loop_.now()) return false;
    std::erase_if(state_.keys, [&](const auto& key) { return key.second.lease == lease.first; });
    ++state_.revision;
    return true;
  });
}

}  // namespace stillcached::replication::simulation
