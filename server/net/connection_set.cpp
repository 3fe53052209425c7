#include "server/net/connection_set.h"

#include <utility>

#include "server/monitoring/trace.h"

namespace stillcached {

void ConnectionSet::open(NewConnection accepted) {
  Connection& connection = connections_.emplace_front(std::move(accepted), services_.options);
  connection.position = connections_.begin();
  if (!scheduler_.add(connection)) return close(connection, "error");
  // Wait instead of reading, because a TLS read would allocate before the client sends anything.
  scheduler_.park(connection, Wait::input);
}

void ConnectionSet::close(Connection& connection, std::string_view reason) {
  connection.subscription.reset();
  if (!connection.is_datagram) trace_closed(services_.monitor, *connection.entry, reason);
  release_parts(connection);
  connections_.erase(connection.position);
}

void ConnectionSet::hand_to_replication(Connection& connection) {
  release_parts(connection);
  services_.replication->adopt_replica(
      {std::move(connection.socket), std::move(connection.transport), std::move(connection.entry)},
      connection.login);
  connections_.erase(connection.position);
}

void ConnectionSet::release_parts(Connection& connection) {
  pipeline_.abandon(connection);
  buffers_.release(connection);
  scheduler_.remove(connection);
}

void ConnectionSet::shut_down(Connection& connection, std::string_view reason) {
  connection.transport->shut_down();
  close(connection, reason);
}

void ConnectionSet::close_all(std::string_view reason) {
  while (!connections_.empty()) close(connections_.front(), reason);
}

}  // namespace stillcached
