#pragma once

#include <cstddef>
#include <deque>
#include <mutex>
#include <optional>
#include <vector>

#include "core/log/eras.h"
#include "core/log/log_head.h"
#include "core/log/mean_item_size.h"
#include "core/log/segments.h"

namespace stillcached {

/// The append-only log that holds all records. It owns the eras, the segments, and the heads at
/// which records are appended. Thread-safe.
class Log {
 public:
  /// The number of heads that belong to no writer: `copy_head` and `tombstone_head`.
  static constexpr std::size_t kSharedHeads = 2;

  /// Up to `writer_count` writers get a head to themselves; in a small pool they share.
  Log(const Pool& pool, FreeExtents& free_extents, const PoolClock& clock,
      std::size_t writer_count);

  const CasIds& cas_ids() const { return cas_ids_; }
  Eras& eras() { return eras_; }
  Segments& segments() { return segments_; }

  std::size_t head_count() const { return heads_.size(); }
  LogHead& writer_head(std::size_t writer) {
    return heads_[kSharedHeads + writer % (heads_.size() - kSharedHeads)];
  }
  /// The head for the cleaner's copies. They tend to live longer than new records, and so are best
  /// kept in separate segments.
  LogHead& copy_head() { return heads_[0]; }
  /// The head for segments that hold only tombstones. Such segments have no items that a rebuild
  /// could bring back, so Segments::oldest_item_era ignores them.
  LogHead& tombstone_head() { return heads_[1]; }

  /// Reserves room for a record at a writer's head. Heads that need a new segment get one in the
  /// order in which they first asked, so that no worker starves while extents are scarce. The
  /// result is empty if this head must wait.
  [[nodiscard]] Append reserve_fairly(LogHead& head, std::size_t bytes) {
    for (;;) {
      if (Append append = head.reserve_in_open_segment(bytes)) return append;
      if (!open_segment_fairly(head, bytes)) return {};
    }
  }

  /// Reserves room for a record at any writer's head, for a writer whose own head has no room. The
  /// result is empty if no head has room.
  [[nodiscard]] Append reserve_anywhere(std::size_t bytes) {
    for (std::size_t head = kSharedHeads; head < heads_.size(); ++head) {
      if (Append append = heads_[head].reserve(bytes, Claim::items)) return append;
    }
    return {};
  }

  /// The bytes that are still unused in the open segments.
  std::size_t unwritten_bytes() {
    std::size_t bytes = 0;
    for (LogHead& head : heads_) bytes += head.unwritten_bytes();
    return bytes;
  }

  /// The mean size of the items that writers have stored lately, with their pieces. It is zero
  /// until a writer has filled a segment.
  std::size_t mean_new_item_bytes() {
    const std::scoped_lock lock(waiting_mutex_);
    return new_items_.bytes();
  }

  /// Seals every open segment or, if `only` is given, just that one.
  void seal(std::optional<ExtentId> only = std::nullopt) {
    for (LogHead& head : heads_) head.seal(only);
  }

  /// Returns once every change to the index that the caller could have seen is committed.
  void await_appends() const {
    for (const LogHead& head : heads_) head.await_append();
  }

 private:
  struct WaitingHead {
    LogHead* head;
    std::size_t bytes;
  };

  bool open_segment_fairly(LogHead& head, std::size_t bytes);

  const CasIds cas_ids_;
  Eras eras_;
  Segments segments_;
  std::deque<LogHead> heads_;
  /// Taken after a key's lock, and before the lock of a head.
  std::mutex waiting_mutex_;
  std::vector<WaitingHead> waiting_heads_;  ///< has each head at most once
  MeanItemSize new_items_;                  ///< under `waiting_mutex_` too
};

}  // namespace stillcached
