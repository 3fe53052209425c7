#include "server/replication/status_report.h"

#include <array>
#include <string>

#include <fmt/core.h>

namespace stillcached::replication {
namespace {

void report_node(const std::string& prefix, Role role, Status::State state, Position lag_changes,
                 std::chrono::milliseconds lag, Report& report) {
  constexpr std::array kStates = {"catching_up", "in_sync", "disconnected"};
  report.add(prefix + "role", role == Role::replica ? "replica" : "primary");
  report.add(prefix + "state", kStates.at(static_cast<std::size_t>(state)));
  report.add(prefix + "lag_changes", lag_changes);
  report.add(prefix + "lag_seconds",
             fmt::format("{:.3f}", std::chrono::duration<double>(lag).count()));
}

std::string_view mode_of(const Status& status, const ReplicationOptions& options) {
  if (options.uses_etcd()) return options.is_synchronous() ? "sync" : "async";
  return status.group_id != 0 || options.replica_of ? "standby" : "off";
}

}  // namespace

void report_status(const Status& status, Service::Kind service, const ReplicationOptions& options,
                   Report& report) {
  constexpr std::array kServices = {"nothing", "replica", "primary", "primary"};
  // The status is a copy, and may not show yet that the node has just become the primary.
  if (service >= Service::Kind::primary && status.role == Role::replica)
    service = Service::Kind::none;
  report_node("", status.role, status.state, status.lag_changes, status.lag, report);
  report.add("serves_as", kServices.at(static_cast<std::size_t>(service)));
  report.add("mode", mode_of(status, options));
  report.add("group", options.group.value_or(""));
  report.add("group_id", fmt::format("{:016x}", status.group_id));
  report.add("term", status.term);
  if (status.role != Role::replica) report.add("in_sync_nodes", status.in_sync_nodes);
  report.add("min_in_sync", options.min_in_sync());
  if (status.reaches_etcd) report.add("etcd_reachable", *status.reaches_etcd ? 1 : 0);
  if (!status.trouble.empty()) report.add("trouble", status.trouble);
  report.add("peers", status.peers.size());
  for (std::size_t number = 0; number < status.peers.size(); ++number) {
    const Status::Peer& peer = status.peers[number];
    const std::string prefix = fmt::format("peer:{}:", number);
    report.add(prefix + "address", peer.address);
    report_node(prefix, peer.role, peer.state, peer.lag_changes, peer.lag, report);
  }
}

}  // namespace stillcached::replication
