#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "tests/crash/simulator/races/machine.h"

namespace stillcached::testing {

/// Runs commands as a worker would, and holds each result to the machine's history.
///
/// On one of the scheduler's threads, a write that lacks room waits for the other threads.
/// Elsewhere it does their work itself.
class Client {
 public:
  explicit Client(Machine& machine);

  /// Both return whether the key was there. Only `get` spares the item from eviction.
  bool get(std::size_t key) { return read(key, true); }
  bool peek(std::size_t key) { return read(key, false); }
  void read_all();
  void read_all_after_start();
  /// Lists the keys, over many batches. It must meet each that is there throughout.
  void scan();

  /// False if the pool is full. A value has at least kLeastValueBytes.
  bool set(std::size_t key, std::size_t bytes, UnixTime expiry = kNever);
  /// False if it would have to wait. For a value that needs no pieces.
  bool try_set(std::size_t key, std::size_t bytes);
  // These three do nothing to a key that is missing.
  void touch(std::size_t key, UnixTime expiry);
  void append(std::size_t key, std::size_t bytes);
  void erase(std::size_t key);

  void flush_all();
  void flush_prefix(const std::string& prefix);
  /// Leaves a flush_all pending, and later moves the clock to its deadline.
  void flush_all_after(UnixTime seconds);
  void await_delayed_flush(UnixTime seconds);

  /// Enough to tell the versions of a key apart.
  static constexpr std::size_t kLeastValueBytes = 8;

 private:
  using Progress = ConcurrentHistory::Progress;
  /// Is given what the key holds, and moves the progress on to the version that it proposes.
  using Change = std::function<RequestStatus(LockedKey&, const Item*, Progress&)>;

  bool read(std::size_t key, bool counts_as_use);
  std::optional<Stored> find(std::size_t key, bool counts_as_use);
  bool write(std::size_t key, const Change& change, bool may_wait = true);
  Change new_value(std::size_t key, std::size_t bytes, UnixTime expiry);
  RequestStatus conclude(std::size_t key, const LockedKey& locked, RequestStatus status);
  void flush(const std::string& prefix, const std::function<void()>& command);

  Machine& machine_;
  ConcurrentHistory& history_;
  StoreUser user_;
};

}  // namespace stillcached::testing
