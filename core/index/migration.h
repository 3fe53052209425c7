#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "core/base/cpu.h"

namespace stillcached {

/// Coordinates the threads that move a table's keys to its successor. It hands out the table in
/// chunks, and limits how many new keys the successor accepts meanwhile. Thread-safe.
class alignas(kCacheLineBytes) Migration {
 public:
  enum class Progress { partial, complete, stuck };

  /// `headroom` is how many new keys the successor can take in addition to all that must be moved
  /// to it. Requires that no other thread uses this object yet.
  void plan(std::size_t chunk_count, std::size_t headroom) {
    chunk_count_ = chunk_count;
    headroom_ = headroom;
  }

  /// Returns a chunk for the caller to move, or nothing if all chunks have been claimed.
  std::optional<std::size_t> claim() {
    std::size_t chunk = claimed_;
    while (chunk < chunk_count_) {
      if (claimed_.compare_exchange_weak(chunk, chunk + 1)) return chunk;
    }
    return std::nullopt;
  }

  /// Reports that a claimed chunk is done. If any chunk still holds a key that did not fit in the
  /// successor, the thread that finishes last gets `stuck`, and all chunks are handed out again.
  Progress finish(bool is_emptied) {
    if (!is_emptied) has_leftovers_ = true;
    if (++finished_ < chunk_count_) return Progress::partial;
    if (!has_leftovers_.exchange(false)) return Progress::complete;
    is_stuck_ = true;
    finished_ = 0;
    claimed_ = 0;
    return Progress::stuck;
  }

  double share_done() const {
    return static_cast<double>(finished_) / static_cast<double>(chunk_count_);
  }

  bool is_stuck() const { return is_stuck_; }

  /// Returns whether a new key may take a slot in the successor. Half of the headroom is released
  /// gradually as chunks are finished, so a refused writer can get in by moving one chunk instead
  /// of waiting for the whole migration.
  [[nodiscard]] bool admit() {
    const std::size_t allowed = headroom_ / 2 + headroom_ / 2 * finished_ / chunk_count_;
    if (admitted_ >= allowed) return is_stuck_;
    ++admitted_;
    return true;
  }

 private:
  std::size_t chunk_count_ = 0;
  std::size_t headroom_ = 0;
  std::atomic<std::size_t> claimed_{0};
  std::atomic<std::size_t> finished_{0};
  std::atomic<std::size_t> admitted_{0};
  std::atomic<bool> has_leftovers_{false};
  std::atomic<bool> is_stuck_{false};
};

}  // namespace stillcached
