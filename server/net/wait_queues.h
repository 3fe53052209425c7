/// The two kinds of queue in which the Scheduler parks connections that wait for something other
/// than their socket. Both wake their connections in the order in which they were added.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>

#include <boost/asio/io_context.hpp>
#include <boost/asio/steady_timer.hpp>

#include "server/net/connection.h"

namespace stillcached {

/// Makes a connection ready, which takes it out of the queue that it is in.
using WakeFunction = std::function<void(Connection&)>;

/// For waits whose end another thread announces. Only `notify` is thread-safe.
class NotifiedQueue {
 public:
  /// Tells whether a connection's wait is over. It reads what the other thread wrote before it
  /// called `notify`. Both must be sequentially consistent, or a wake-up could be lost.
  using Condition = std::function<bool(const Connection&)>;

  NotifiedQueue(boost::asio::io_context& io, Condition is_over, WakeFunction wake);

  void add(Connection& connection);

  /// Has the worker wake the connections whose wait is over. Does not disturb the worker if the
  /// queue is empty.
  void notify();

 private:
  void wake_those_that_may_go_on();

  boost::asio::io_context& io_;
  const Condition is_over_;
  const WakeFunction wake_;
  ConnectionQueue waiting_;
  std::atomic<bool> wants_notification_{false};
};

/// For waits whose end nobody announces. It wakes all its connections after a fixed interval, and
/// those that still cannot go on are parked again. Not thread-safe.
class PolledQueue {
 public:
  PolledQueue(boost::asio::io_context& io, std::chrono::microseconds interval, WakeFunction wake);

  void add(Connection& connection);

  /// Ends all waits at once, and moves the connections to the front of `ready`.
  void put_first_in(ConnectionQueue& ready);

 private:
  const std::chrono::microseconds interval_;
  const WakeFunction wake_;
  ConnectionQueue waiting_;
  boost::asio::steady_timer timer_;
  bool is_timer_set_ = false;
};

}  // namespace stillcached
