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

/// Collects the reads or the writes of a batch, and performs them together. Transfers on plain
/// sockets share one io_uring system call. Where io_uring is denied, as in most containers, each
/// transfer has its own call. After a failure, io_uring is tried again later. Not thread-safe.
class TransferQueue {
 public:
  static constexpr std::size_t kCapacity = 64;

  /// `shared` counts the transfers that went through io_uring.
  TransferQueue(bool may_use_io_uring, Counter& shared);
  ~TransferQueue();

  /// Add at most one transfer for each transport. Its memory must stay valid until `run` returns.
  void add_read(Transport& transport, std::span<char> room);
  void add_write(Transport& transport, std::string_view bytes);

  /// Performs the queued transfers without blocking. Returns their results in the order in which
  /// they were added. The results are valid until the next run.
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
