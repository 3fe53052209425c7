/// The interface through which every cache-line flush, fence and sync of the pool goes. Tests
/// substitute an implementation that records them.
///
/// There are two ways to make a store durable, and code that needs durability calls both:
///  - On DAX, a store is durable once its cache line was flushed and the same thread has fenced.
///    Before that it may or may not be. Stores to one line become durable in program order.
///  - On a disk file, a store is durable once its range was synced.
///
/// On every medium, a crash of only the process keeps all stores that were executed.
#pragma once

#include <atomic>
#include <cstddef>

namespace stillcached {

/// What a cache-line flush is for, so that a test can tell flushes apart, and drop those of one
/// kind.
enum class FlushKind {
  record,           ///< a new record, or the voiding of one
  slot,             ///< a request's change to the index
  moved_slot,       ///< a slot that the index moves by itself
  index_structure,  ///< directories, levels, segment headers, fresh index memory
  extent_table,
  root,
};

/// Thread-safe. This base class makes nothing durable, which suits memory that is not expected to
/// survive a power cut. Subclasses implement the other methods.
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
    // Even without cache-line flushes, the compiler must not move stores across a fence, since kill
    // -9 could expose their order.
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
