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
/// Nobody waits for a watcher: once its queue is full it misses events, and is told how many.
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

  /// Null if there are too many. `events` is a set of protocol::Event.
  [[nodiscard]] Subscription subscribe(std::uint64_t events);
  void drain(const Subscription& subscription, protocol::ByteBuffer& output);

  /// Relaxed, since `publish` looks again under the lock.
  bool wants_any() const { return wanted_.load(std::memory_order_relaxed) != 0; }
  bool wants(protocol::Event event) const {
    return (wanted_.load(std::memory_order_relaxed) & bit_of(event)) != 0;
  }

  /// Puts the time and a serial number before `fields`, which must be printable.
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
