#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <string_view>

#include "core/base/counter.h"
#include "server/net/transport.h"

struct io_uring;  // NOLINT(readability-identifier-naming): liburing's name.

namespace stillcached {

/// Makes the reads or the writes of a batch. Those on plain sockets share one system call, through
/// io_uring; where that is denied, as in most containers, each has its own. After a failure
/// io_uring is tried again later. For one thread.
class TransferQueue {
 public:
  static constexpr std::size_t kCapacity = 64;

  /// `shared` counts the transfers that went through io_uring.
  TransferQueue(bool may_use_io_uring, Counter& shared);
  ~TransferQueue();

  /// One for each transport, and the bytes must stay until `run` is over.
  void add_read(Transport& transport, std::span<char> room);
  void add_write(Transport& transport, std::string_view bytes);

  /// Never waits. Returns what came of each, in their order, which is valid until the next run.
  std::span<const Transfer> run();

 private:
  struct Entry {
    Transport* transport = nullptr;
    std::span<char> room = {};    ///< of a read
    std::string_view bytes = {};  ///< of a write
    bool is_done = false;
  };
  struct RingRelease {
    void operator()(io_uring* ring) const;
  };

  static constexpr std::size_t kShortestPauseBatches = 16;
  static constexpr std::size_t kLongestPauseBatches = 65536;

  void open_ring();
  void do_without_ring();
  void run_through_ring(std::span<Entry> entries);

  bool may_use_io_uring_;
  std::size_t pause_batches_ = kShortestPauseBatches;
  std::size_t batches_until_retry_ = 0;
  std::unique_ptr<io_uring, RingRelease> ring_;
  Counter& shared_;
  std::size_t size_ = 0;
  std::array<Entry, kCapacity> entries_;
  std::array<Transfer, kCapacity> results_;
};

}  // namespace stillcached
