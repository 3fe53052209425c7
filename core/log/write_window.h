#pragma once

#include <cstddef>
#include <cstdint>

#include "core/pool/pool.h"

namespace stillcached {

/// Prepares the page cache just ahead of a head of the log, one *window* at a time. A window is
/// one folio, and is never read from the disk; see page_cache.h. Not thread-safe.
///
/// Each sync writes the head's whole window, however little of it is filled. So a window is at most
/// a quarter of what the head has lately appended between two syncs, and at least a page. A slow
/// head then costs the disk one page for each sync, and a fast one takes few page faults.
class WriteWindow {
 public:
  explicit WriteWindow(const Pool& pool) : pool_(pool) {}

  /// The head may write below this offset.
  Reference end() const { return end_; }

  /// Call this when the head moves to a segment in which it will write from `tail` on.
  void move_to(Reference tail);
  /// Call this when the head leaves its segment, having written it up to `tail`.
  void leave_at(Reference tail);
  /// Moves on until the window ends at `needed_end` or later, which must be within the segment.
  void extend_to(Reference needed_end);

  /// Call this before appending at `tail` if the log was synced since the last append.
  void note_sync(Reference tail);
  /// Whether the head has become so slow that it should give up the rest of its segment: the syncs
  /// of this one window have already written more than a whole segment.
  bool is_too_large() const {
    return size_bytes_ > kSmallPageBytes && syncs_ * size_bytes_ > pool_.extent_bytes();
  }

 private:
  std::span<std::byte> bytes() const { return {pool_.at(end_ - size_bytes_), size_bytes_}; }
  void count_up_to(Reference offset);

  const Pool& pool_;
  Reference end_ = kNoReference;
  std::size_t size_bytes_ = 0;
  std::size_t syncs_ = 0;  ///< of this window, as far as the head has noticed them
  /// What was appended since the last sync, as far as `counted_to_`, and in the interval before.
  std::size_t appended_bytes_ = 0;
  std::size_t earlier_appended_bytes_ = 0;
  Reference counted_to_ = kNoReference;
};

}  // namespace stillcached
