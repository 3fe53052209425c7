/// The one seam through which the pool is made durable. Tests put a recorder behind it.
///
/// There are two ways to durability, and code that needs it calls both:
///  - On DAX, a store is durable once its cache line was flushed and the same thread has fenced.
///    Before that it may or may not be. Stores to one line become durable in program order.
///  - On a disk file, a store is durable once its range was synced.
/// On every medium, a crash of only the process keeps all stores that were executed.
#pragma once

#include <atomic>
#include <cstddef>

namespace stillcached {

/// What a flush is for, so that a test can tell flushes apart, and drop those of one kind.
enum class FlushKind {
  record,           ///< a new record, or the voiding of one
  slot,             ///< a request's change to the index
  moved_slot,       ///< a slot that the index moves by itself
  index_structure,  ///< directories, levels, segment headers, fresh index memory
  extent_table,
  root,
};

/// Thread-safe. As it is, it stands for memory that no power cut is expected to spare.
class Persistence {
 public:
  enum class Method { none, cache_lines, syncs };

  explicit Persistence(Method method = Method::none) : method_(method) {}
  Persistence(const Persistence&) = delete;
  Persistence& operator=(const Persistence&) = delete;
  virtual ~Persistence() = default;

  Method method() const { return method_; }

  void flush(FlushKind kind, const void* address, std::size_t bytes) {
    if (method_ == Method::cache_lines) flush_lines(kind, address, bytes);
  }

  void fence() {
    // Where no line is flushed, kill -9 still must not find stores reordered by the compiler.
    std::atomic_signal_fence(std::memory_order_seq_cst);
    if (method_ == Method::cache_lines) await_lines();
  }

  void flush_and_fence(FlushKind kind, const void* address, std::size_t bytes) {
    flush(kind, address, bytes);
    fence();
  }

  /// Takes milliseconds: never called on the request path, inside an epoch or under a key's lock.
  /// Does not return if the disk reports an error.
  void sync(const void* address, std::size_t bytes) {
    if (method_ == Method::syncs) sync_range(address, bytes);
  }

 private:
  virtual void flush_lines(FlushKind /*kind*/, const void* /*address*/, std::size_t /*bytes*/) {}
  virtual void await_lines() {}
  virtual void sync_range(const void* /*address*/, std::size_t /*bytes*/) {}

  const Method method_;
};

}  // namespace stillcached
