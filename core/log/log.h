#pragma once

#include <cstddef>
#include <deque>
#include <optional>

#include "core/log/eras.h"
#include "core/log/log_head.h"
#include "core/log/segments.h"

namespace stillcached {

/// The log: its eras, its segments, and the heads at which it grows. Thread-safe.
class Log {
 public:
  /// The heads that are no writer's: those of copies and of tombstones.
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
  /// For the cleaner's copies, which outlive new records and so are best kept apart from them.
  LogHead& copy_head() { return heads_[0]; }
  /// Its segments hide older records and hold none, so they do not hold back the horizon.
  LogHead& tombstone_head() { return heads_[1]; }

  /// Room for a record at any writer's head, for one whose own has none. Empty if no head has.
  [[nodiscard]] Append reserve_anywhere(std::size_t bytes) {
    for (std::size_t head = kSharedHeads; head < heads_.size(); ++head) {
      if (Append append = heads_[head].reserve(bytes, Claim::items)) return append;
    }
    return {};
  }

  /// What is left of the open segments.
  std::size_t unwritten_bytes() {
    std::size_t bytes = 0;
    for (LogHead& head : heads_) bytes += head.unwritten_bytes();
    return bytes;
  }

  /// Seals every open segment; with `only`, just that one.
  void seal(std::optional<ExtentId> only = std::nullopt) {
    for (LogHead& head : heads_) head.seal(only);
  }

  /// Returns once every change to the index that the caller could have seen is committed.
  void await_appends() const {
    for (const LogHead& head : heads_) head.await_append();
  }

 private:
  const CasIds cas_ids_;
  Eras eras_;
  Segments segments_;
  std::deque<LogHead> heads_;
};

}  // namespace stillcached
