#pragma once

#include <atomic>
#include <cstdint>
#include <cstring>
#include <optional>
#include <utility>

#include "core/base/cpu.h"
#include "core/log/record.h"
#include "core/log/segments.h"
#include "core/log/write_window.h"

namespace stillcached {

class Append;

/// A place where records are appended to the log. It has at most one open segment, and a lock. Each
/// worker has its own head unless the pool is too small for that many. So the lock is seldom
/// contended, except when the cleaner or a flush_all seals the segment.
///
/// Thread-safe. The lock is held from the reservation of a record until the index reflects the
/// record (on DAX, durably). It is taken after a key's lock, never before.
class alignas(kCacheLineBytes) LogHead {
 public:
  LogHead(Segments& segments, ExtentUse use)
      : segments_(segments), use_(use), window_(segments.pool()) {}

  /// Locks the head and reserves room for one record. The result is empty if that needs a new
  /// segment and none can be opened with `claim`.
  [[nodiscard]] Append reserve(std::size_t bytes, Claim claim);

  /// Like `reserve`, but never opens a segment.
  [[nodiscard]] Append reserve_in_open_segment(std::size_t bytes);
  /// Opens a new segment unless the open one has room for `bytes`. Returns false if it cannot.
  [[nodiscard]] bool make_room(std::size_t bytes, Claim claim);

  /// Locks the head without reserving room, for a change to the index that needs no record.
  [[nodiscard]] Append hold();

  /// Seals the open segment. If `only` is given, does so only if that is the open segment.
  void seal(std::optional<ExtentId> only = std::nullopt);

  /// Reopens a sealed segment and continues appending to it. Syncs. See Segments::unseal.
  void resume(ExtentId extent);

  /// The bytes that are still unused in the open segment.
  std::size_t unwritten_bytes();
  /// What was live in the segment that this head sealed last, at that time. It is returned once.
  LiveTotal take_last_sealed();

  /// Returns once the append that is under way, if any, has ended.
  void await_append() const {
    const std::uint64_t seen = version_;
    for (Backoff backoff; seen % 2 == 1 && version_ == seen;) backoff.pause();
  }

 private:
  friend class Append;

  void lock() {
    for (Backoff backoff;; backoff.pause()) {
      // Relaxed: the load only supplies the expected value for the compare-exchange.
      std::uint64_t unlocked = version_.load(std::memory_order_relaxed) & ~std::uint64_t{1};
      if (version_.compare_exchange_weak(unlocked, unlocked + 1)) return;
    }
  }
  // The load is relaxed because only the holder changes the word. The store is a release, so that
  // the next holder sees the head's state.
  void unlock() {
    version_.store(version_.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  }

  /// Makes the next `bytes` of the open segment ready to be written. Returns false if it has no
  /// room for them, or was sealed early; see WriteWindow::is_too_large.
  bool prepare_room(std::size_t bytes) {
    const bool is_ready =
        tail_ + bytes <= window_.end() && syncs_seen_ == segments_.syncs().runs_with_records();
    return is_ready || move_window(bytes);
  }
  bool move_window(std::size_t bytes);
  bool open_next_segment(Claim claim);
  void append_to(ExtentId extent);
  void seal_locked();
  void advance(Record record);

  Segments& segments_;
  const ExtentUse use_;
  std::atomic<std::uint64_t> version_{0};  ///< odd while locked
  ExtentId extent_ = 0;
  Era newest_era_ = 0;
  Reference tail_ = kNoReference;
  Reference end_ = kNoReference;  ///< kNoReference while no segment is open
  std::uint64_t syncs_seen_ = 0;
  WriteWindow window_;
  LiveTotal last_sealed_;
};

/// An append in progress, which holds the lock of its LogHead until it is destroyed. The caller
/// writes the record, changes the index, and then calls `commit` or `cancel`. Not thread-safe.
class Append {
 public:
  Append() = default;
  Append(Append&& other) noexcept : head_(std::exchange(other.head_, nullptr)) {}
  Append& operator=(Append&& other) noexcept {
    std::swap(head_, other.head_);
    return *this;
  }
  ~Append() {
    if (head_ != nullptr) head_->unlock();
  }

  explicit operator bool() const { return head_ != nullptr; }
  Reference reference() const { return head_->tail_; }

  /// `fill_value(char*)` writes the value's bytes.
  template <typename FillValue>
  void write(const RecordFields& fields, Sequence sequence, FillValue fill_value) {
    fill_value(write_fields(start(), fields, sequence));
    finish_writing(Record(start()).unsalted_checksum());
  }

  void write_copy_of(Reference original) {
    const Segments& segments = head_->segments_;
    const Record record = segments.record(original);
    std::memcpy(start(), record.start(), record.size_bytes());
    // Only the salt changes, so a copy of a damaged record is seen to be damaged too.
    finish_writing(record.checksum() ^ segments.salt(segments.pool().extent_of(original)));
  }

  void commit() {
    const Record record(start());
    head_->segments_.note_live(head_->extent_, record);
    head_->advance(record);
  }

  /// Voids a record that the index has refused, so that a rebuild does not find it.
  void cancel() {
    head_->segments_.make_void(reference());
    head_->advance(Record(start()));
  }

 private:
  friend class LogHead;

  explicit Append(LogHead& locked_head) : head_(&locked_head) {}

  std::byte* start() const { return head_->segments_.pool().at(reference()); }

  void finish_writing(std::uint32_t unsalted_checksum) {
    const Segments& segments = head_->segments_;
    write_checksum(start(), unsalted_checksum ^ segments.salt(head_->extent_));
    // An index slot must never be durable before the record that it points at.
    segments.pool().persistence().flush_and_fence(FlushKind::record, start(),
                                                  Record(start()).size_bytes());
  }

  LogHead* head_ = nullptr;
};

inline Append LogHead::hold() {
  lock();
  return Append(*this);
}

inline Append LogHead::reserve(std::size_t bytes, Claim claim) {
  Append append = hold();
  if (!prepare_room(bytes) && !(open_next_segment(claim) && prepare_room(bytes))) return {};
  return append;
}

inline Append LogHead::reserve_in_open_segment(std::size_t bytes) {
  Append append = hold();
  if (!prepare_room(bytes)) return {};
  return append;
}

inline void LogHead::advance(Record record) {
  constexpr std::size_t kPrefetchDistanceBytes = 8 * kCacheLineBytes;
  constexpr std::size_t kLengthFlushIntervalBytes = 4096;
  const Pool& pool = segments_.pool();
  const std::size_t bytes = record.size_bytes();
  tail_ += bytes;
  prefetch(pool.at(std::min(tail_ + kPrefetchDistanceBytes, end_ - 1)));
  ExtentEntry& entry = pool.entry(extent_);
  if (const Era era = era_of(record.sequence()); era > newest_era_) {
    entry.newest_era = newest_era_ = era;
  }
  const std::uint64_t length = tail_ - pool.start_of(extent_);
  entry.committed_bytes = length;
  // Only on a disk does a committed record still need a sync. On other media it is already as
  // durable as it can be.
  if (pool.persistence().method() != Persistence::Method::syncs) entry.synced_bytes = length;
  // The row's cache line is flushed only at intervals. A committed length that lags is safe, and
  // only gives a restart more records to examine. No fence is needed here: the next one covers it.
  if (tail_ % kLengthFlushIntervalBytes < bytes) {
    pool.persistence().flush(FlushKind::extent_table, &entry, sizeof(entry));
  }
}

}  // namespace stillcached
