#pragma once

#include <atomic>
#include <cstdint>
#include <cstring>
#include <optional>
#include <utility>

#include "core/base/cpu.h"
#include "core/log/record.h"
#include "core/log/segments.h"

namespace stillcached {

class Append;

/// A place where the log grows: at most one open segment, and a lock. Each worker has its own, so
/// the lock is contended only when the cleaner or a flush seals the segment. Thread-safe.
///
/// The lock is held from the reservation of a record until the index reflects it, durably on DAX.
/// It is taken after a key's lock, never before.
class alignas(kCacheLineBytes) LogHead {
 public:
  LogHead(Segments& segments, ExtentUse use) : segments_(segments), use_(use) {}

  /// Room for one record. Empty if that takes a new segment and `claim` gets none.
  [[nodiscard]] Append reserve(std::size_t bytes, Claim claim);

  /// The lock alone, for a change to the index that needs no record.
  [[nodiscard]] Append hold();

  /// Seals the open segment; with `only`, just if it is that one.
  void seal(std::optional<ExtentId> only = std::nullopt);

  /// Carries on in a sealed segment. Syncs. See Segments::unseal.
  void resume(ExtentId extent);

  /// What is left of the open segment.
  std::size_t unwritten_bytes();

  /// Returns once the append that is under way, if any, has ended.
  void await_append() const {
    const std::uint64_t seen = version_;
    for (Backoff backoff; seen % 2 == 1 && version_ == seen;) backoff.pause();
  }

 private:
  friend class Append;

  void lock() {
    for (Backoff backoff;; backoff.pause()) {
      // Relaxed: only a guess at what the exchange will find.
      std::uint64_t unlocked = version_.load(std::memory_order_relaxed) & ~std::uint64_t{1};
      if (version_.compare_exchange_weak(unlocked, unlocked + 1)) return;
    }
  }
  // Relaxed load: only the holder changes the word. Release: hands the head to the next holder.
  void unlock() {
    version_.store(version_.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  }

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
};

/// One record on its way into the log: write it, change the index, then commit or cancel.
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

  /// For a record that the index has refused, lest a rebuild find it.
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
    // A slot must never be durable before the record that it points at.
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
  if (tail_ + bytes > end_ && !open_next_segment(claim)) return {};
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
  // Only on a disk is a record that was committed less durable than it will ever be.
  if (pool.persistence().method() != Persistence::Method::syncs) entry.synced_bytes = length;
  // A mark that lags is safe, and only gives a restart more to look at. The next fence covers it.
  if (tail_ % kLengthFlushIntervalBytes < bytes) {
    pool.persistence().flush(FlushKind::extent_table, &entry, sizeof(entry));
  }
}

}  // namespace stillcached
