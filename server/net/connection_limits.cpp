#include "server/net/connection_limits.h"

#include <algorithm>
#include <chrono>
#include <vector>

#include <fmt/core.h>

#include "server/monitoring/logging.h"

namespace stillcached {

void ConnectionLimits::enforce_all() {
  enforce_buffer_limit();
  if (options_.requires_authentication()) enforce_logins();
  if (options_.limits.idle_seconds > 0) enforce_idle_timeout();
}

void ConnectionLimits::enforce_buffer_limit() {
  if (!buffers_.is_over_limit()) return;
  std::vector<Connection*> holders;
  connections_.for_each([&](Connection& connection) {
    if (connection.awaits_client() && connection.counted_bytes > 0) holders.push_back(&connection);
  });
  std::ranges::sort(holders, {}, &Connection::last_progress);
  for (Connection* holder : holders) {
    if (!buffers_.is_over_limit()) break;
    close_for_buffers(*holder);
  }
}

void ConnectionLimits::close_for_buffers(Connection& connection) {
  counters_.read_buf_oom.add();
  logging::detail(fmt::format("dropped connection {}: read_buf_mem_limit allows no more buffers",
                              connection.descriptor));
  // Send an error only between replies. Otherwise the client would read it as part of a reply.
  if (connection.output.empty()) {
    connection.refuse(protocol::Fault::buffers_full, protocol::Outcome::ok);
    connection.transport->write(connection.output.bytes());
  }
  connections_.shut_down(connection, "error");
}

void ConnectionLimits::enforce_logins() {
  connections_.for_each([this](Connection& connection) {
    if (connection.awaits_client() && connection.has_lost_its_login()) {
      close_for_lost_login(connection);
    }
  });
}

void ConnectionLimits::close_for_lost_login(Connection& connection) {
  logging::detail(fmt::format("closed connection {}: its login is gone", connection.descriptor));
  connections_.shut_down(connection, "error");
}

void ConnectionLimits::enforce_idle_timeout() {
  const Connection::Time cutoff =
      std::chrono::steady_clock::now() - std::chrono::seconds(options_.limits.idle_seconds);
  connections_.for_each([&](Connection& connection) {
    // A connection with unsent output never counts as idle, because the socket's buffer hides the
    // progress of a client that reads slowly.
    if (connection.awaits_client() && connection.output.empty() &&
        connection.last_progress <= cutoff) {
      counters_.idle_kicks.add();
      connections_.shut_down(connection, "idle_timeout");
    }
  });
}

}  // namespace stillcached
