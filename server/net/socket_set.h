#pragma once

#include <sys/epoll.h>

#include <array>
#include <cstdint>
#include <functional>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>

#include "server/net/connection.h"

namespace stillcached {

/// Tells a worker's Scheduler which sockets have become readable or writable. Not thread-safe.
///
/// It is an edge-triggered epoll set that never blocks, and Asio waits for the set as one
/// descriptor. Asio could wait for each socket itself, but it makes a system call for each such
/// wait. docs/performance.md gives the cost.
///
/// Each change is reported only once, so whoever reads a socket keeps Connection::has_unread_input
/// up to date.
class SocketSet {
 public:
  /// `on_change` is called from `io`, after `await_change`. Throws if the kernel refuses.
  SocketSet(boost::asio::io_context& io, std::function<void()> on_change);

  [[nodiscard]] bool add(Connection& connection);
  /// Closing a socket is not enough, since epoll keeps it for as long as another process, such as
  /// lsof, holds a reference to it.
  void remove(Connection& connection);

  /// Arranges for `take_ready` to find the connection once what it waits for is there, which is
  /// Wait::input or Wait::room.
  void watch(Connection& connection);

  /// Appends the connections whose wait is over to `ready`. It may leave some for the next call.
  void take_ready(ConnectionQueue& ready);

  /// Has `on_change` called once, as soon as `take_ready` may find something.
  void await_change();

 private:
  bool control(int operation, Connection& connection, std::uint32_t more_events);

  boost::asio::posix::stream_descriptor epoll_;
  const std::function<void()> on_change_;
  bool is_awaiting_change_ = false;
  std::array<epoll_event, 256> changes_{};
};

}  // namespace stillcached
