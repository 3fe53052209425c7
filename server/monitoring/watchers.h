#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "core/base/counter.h"
#include "protocol/byte_buffer.h"
#include "protocol/request.h"

namespace stillcached {

/// Queues events for the connections that `watch`. Thread-safe.
///
/// The server never waits for a watcher. Once a watcher's queue is full, it misses events, and is
/// later told how many.
class Watchers {
  struct Queue {
    std::uint64_t events = 0;
    std::string lines;
    std::uint64_t skipped = 0;
  };
  struct Remover {
    Watchers* watchers;

    void operator()(Queue* queue) const;
  };

 public:
  static constexpr std::size_t kMaxWatchers = 20;

  using Subscription = std::unique_ptr<Queue, Remover>;

  explicit Watchers(std::size_t queue_bytes) : queue_bytes_(queue_bytes) {}

  /// Returns null if there are too many watchers. `events` is a bit set of protocol::Event.
  [[nodiscard]] Subscription subscribe(std::uint64_t events);
  void drain(const Subscription& subscription, protocol::ByteBuffer& output);

  /// These loads are relaxed, since `publish` checks again under the lock.
  bool wants_any() const { return wanted_.load(std::memory_order_relaxed) != 0; }
  bool wants(protocol::Event event) const {
    return (wanted_.load(std::memory_order_relaxed) & bit_of(event)) != 0;
  }

  /// Queues a line for each watcher that wants `event`. The line has the time, a serial number, and
  /// `fields`, which must be printable.
  void publish(protocol::Event event, std::string_view fields);

  std::size_t count() const;
  std::uint64_t lines_queued() const { return lines_queued_.value(); }
  std::uint64_t lines_skipped() const { return lines_skipped_.value(); }

 private:
  static std::uint64_t bit_of(protocol::Event event) {
    return std::uint64_t{1} << static_cast<unsigned>(event);
  }

  const std::size_t queue_bytes_;
  std::atomic<std::uint64_t> wanted_{0};
  mutable std::mutex mutex_;
  std::list<Queue> queues_;
  std::uint64_t serial_ = 0;
  Counter lines_queued_;
  Counter lines_skipped_;
};

}  // namespace stillcached
