/// Only socket.cpp includes this header, because Asio is slow to compile.
#pragma once

#include <chrono>
#include <tuple>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>

#include "client/base/interruption.h"

namespace stillcached::client {

/// The Asio io_context of one Socket. The client does one thing at a time, so a Socket starts an
/// asynchronous operation and then blocks here until it completes, times out or is interrupted.
///
/// Signals arrive through interruption_descriptor(). An asio::signal_set would replace the handlers
/// of InterruptionScope, which must also interrupt reads of files and of the terminal.
class EventLoop {
 public:
  EventLoop() : interruptions_(context_, interruption_descriptor()) {}
  EventLoop(const EventLoop&) = delete;
  EventLoop& operator=(const EventLoop&) = delete;
  /// The descriptor belongs to the whole process, so Asio must not close it.
  ~EventLoop() { std::ignore = interruptions_.release(); }

  boost::asio::io_context& context() { return context_; }

  /// Runs completion handlers until `is_done()`. Returns false if `timeout` passes first. Throws
  /// Interrupted. In both cases the operation is still pending.
  template <typename Predicate>
  bool run_until(Predicate is_done, std::chrono::duration<double> timeout) {
    using Clock = std::chrono::steady_clock;
    const Clock::time_point deadline = Clock::now() + std::chrono::ceil<Clock::duration>(timeout);
    while (true) {
      throw_if_interrupted();
      if (is_done()) return true;
      watch_for_interruption();
      context_.restart();
      if (context_.run_one_until(deadline) > 0) continue;
      // If the process was suspended past the deadline (Ctrl-Z), the server may have answered in
      // time. Asio does not look at its descriptors once the deadline has passed.
      if (context_.poll() == 0) return false;
    }
  }

 private:
  void watch_for_interruption() {
    if (is_watching_) return;
    is_watching_ = true;
    interruptions_.async_wait(boost::asio::posix::descriptor_base::wait_read,
                              [this](const boost::system::error_code&) { is_watching_ = false; });
  }

  boost::asio::io_context context_{1};
  boost::asio::posix::stream_descriptor interruptions_;
  bool is_watching_ = false;
};

}  // namespace stillcached::client
