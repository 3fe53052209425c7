#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "core/base/cpu.h"

namespace stillcached {

/// Shares out the emptying of a table among threads, a chunk at a time. Thread-safe.
class alignas(kCacheLineBytes) Migration {
 public:
  enum class Progress { partial, complete, stuck };

  /// The successor has room for `headroom` keys beside all that the table can hold. Requires that
  /// no other thread uses this yet.
  void plan(std::size_t chunk_count, std::size_t headroom) {
    chunk_count_ = chunk_count;
    headroom_ = headroom;
  }

  /// Nothing if other threads have the last chunks.
  std::optional<std::size_t> claim() {
    std::size_t chunk = claimed_;
    while (chunk < chunk_count_) {
      if (claimed_.compare_exchange_weak(chunk, chunk + 1)) return chunk;
    }
    return std::nullopt;
  }

  /// Ends a claim. If some chunk kept a key that the successor had no place for, the last thread
  /// gets `stuck`, and the claims start over.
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

  /// Whether a new key may take a slot of the successor. The headroom is dealt out as the chunks
  /// are done, so a writer that is refused gets in again by doing one, not by waiting for all.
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
