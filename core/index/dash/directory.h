#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>

#include "core/base/anonymous_memory.h"
#include "core/base/cpu.h"
#include "core/index/dash/layout.h"
#include "core/index/engine.h"

namespace stillcached::dash {

/// A directory entry: the node that held some hash, and the node's depth at that time. The node has
/// been recovered. If its bucket headers show a greater depth, it has split since, and the hash may
/// have moved to another node.
class Route {
 public:
  Route() = default;
  Route(Node& node, unsigned depth) : word_(reinterpret_cast<std::byte*>(&node) + depth) {}

  bool known() const { return word_ != nullptr; }
  unsigned depth() const { return reinterpret_cast<std::uintptr_t>(word_) % alignof(Node); }
  Node& node() const { return *reinterpret_cast<Node*>(word_ - depth()); }
  Segment& segment() const { return node().segment; }

 private:
  static_assert(kMaxDepth < alignof(Node));

  std::byte* word_ = nullptr;
};

/// Maps the top bits of a hash to its segment. It is a cache of the SegmentTree in DRAM, and starts
/// out empty. Thread-safe.
///
/// An entry may be unknown or out of date, which sends a request to the SegmentTree. So nothing
/// here needs to be ordered against a split, and a split need not wait for a doubling.
class Directory {
 public:
  enum class Doubling { not_needed, busy, advanced, completed };

  Directory(std::size_t node_count, std::size_t max_node_count);

  Route route(Hash hash) const {
    // Relaxed: an entry of any level is safe to use. Acquire: pairs with `remember`.
    return entries()[index_of(hash, depth_.load(std::memory_order_relaxed))].load(
        std::memory_order_acquire);
  }

  /// Stores `route` in the entry for `hash` and in a bounded number of neighbouring entries.
  /// Returns true if this call has requested a doubling.
  [[nodiscard]] bool remember(Hash hash, Route route, std::size_t node_count);

  /// Clears the entries for a range of hashes, and returns how many it cleared.
  std::size_t forget(HashRange range);

  /// Copies a bounded part of the entries to a directory of twice the size.
  Doubling double_step();

  unsigned depth() const { return depth_; }
  bool doubling() const { return depth_ < wanted_depth_; }

  /// Requires that no other thread uses the directory.
  void audit(IndexAudit& audit) const;

 private:
  /// The directory of depth d is the 2^d entries from index 2^d on. Smaller directories stay in
  /// place after a doubling, so a doubling need not wait for their readers.
  static std::size_t index_of(Hash hash, unsigned depth) {
    return (hash >> 1 | Hash{1} << 63) >> (63 - depth);
  }

  std::atomic<Route>* entries() const { return memory_.as<std::atomic<Route>>(); }
  void fill(unsigned level, Hash hash, Route route);

  const unsigned max_depth_;
  AnonymousMemory memory_;
  std::atomic<unsigned> depth_;
  std::atomic<unsigned> wanted_depth_;

  alignas(kCacheLineBytes) std::mutex doubling_mutex_;
  std::size_t entries_copied_ = 0;
};

}  // namespace stillcached::dash
