/// Limits the size of the data under -M, where the cleaner may not evict. A write that makes the
/// data larger must first be granted the difference. The quota runs out well before the pool does.
/// The space that it keeps back ensures that overwrites, touches and deletes always find room, at a
/// cost to the cleaner that does not grow with the pool.
///
/// The cleaner measures how much there is to grant; see core/cleaner/quota_meter.h. Between
/// measurements, writers count what they take and give back, so a delete makes room at once.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>

#include "core/base/clock.h"
#include "core/base/cpu.h"
#include "core/base/doorbell.h"
#include "core/log/record.h"

namespace stillcached {

/// The number of bytes by which the data may still grow. Thread-safe.
class Quota {
 public:
  enum class Answer { granted, ask_again, refused };

  /// Measurements are numbered from 1.
  using MeasurementNumber = std::uint64_t;

  /// The bytes that a record is charged: its size, plus the most that any engine needs for its
  /// index entry.
  static std::size_t cost_of_record(std::size_t record_bytes) { return record_bytes + 32; }

  /// The bytes that an item is charged, including its pieces. A large item is charged for all
  /// optional fields, whether it has them or not.
  static std::size_t cost_of(Record item);
  static std::size_t cost_of_large(std::size_t key_bytes, const LargeValue& value);
  static std::size_t cost_of_pieces(std::size_t key_bytes, const LargeValue& value);

  /// The free space that is needed to overwrite a large value, since the new pieces are written
  /// before the old ones are removed.
  static std::size_t room_to_overwrite(std::size_t bytes_of_pieces);

  /// `meter` wakes the thread that measures.
  explicit Quota(Doorbell& meter) : meter_(meter) {}

  /// Asks for `bytes`. After `ask_again` the writer retries later with the same `waiting_since`.
  /// The answer is `refused` only if a measurement by the cleaner has found too little room.
  [[nodiscard]] Answer take(std::size_t bytes, UnixTime now,
                            std::optional<MeasurementNumber>& waiting_since);
  void give_back(std::size_t bytes) { returned_ += static_cast<std::int64_t>(bytes); }
  void note_tombstone(std::size_t bytes) { tombstones_ += static_cast<std::int64_t>(bytes); }

  /// Call this after any event that may have freed space without `give_back`, such as a flush_all
  /// or flush_prefix.
  void ask_for_measurement() {
    ++requests_;
    meter_.ring();
  }

  // A large value is written over several batches. Until it is complete, it is charged the bytes
  // that it was granted, however many of its pieces are in the log.

  [[nodiscard]] Answer take_for_large(std::size_t bytes, UnixTime now,
                                      std::optional<MeasurementNumber>& waiting_since);
  /// Like `take_for_large`, but succeeds only if at least `bytes` more would be left. For a writer
  /// that can wait instead.
  [[nodiscard]] bool take_for_large_if_ample(std::size_t bytes);
  /// Call this after each piece is committed.
  void note_piece(std::size_t bytes) { large_credits_ += static_cast<std::int64_t>(bytes); }
  /// Call this when the write finishes or is abandoned, before removing any piece of the old value
  /// or of the new one.
  void end_large(std::size_t granted_bytes, std::size_t written_bytes);
  /// The bytes that are kept back for overwriting large values.
  std::size_t overwrite_reserve() const { return overwrite_reserve_; }

  // What follows is for the cleaner.

  /// A snapshot of the counters. None of them ever decreases.
  struct Counts {
    MeasurementNumber number = 0;
    std::uint64_t requests = 0;
    std::int64_t taken = 0;
    std::int64_t returned = 0;
    std::int64_t tombstones = 0;
    /// A measurement adds `large_debits - large_credits` to what it finds in the log, so that each
    /// unfinished large value is charged what it was granted instead of what it has written.
    std::int64_t large_debits = 0;
    std::int64_t large_credits = 0;
  };
  struct Measurement {
    Counts before;
    UnixTime time = 0;
    std::int64_t room = 0;  ///< negative in a pool that is too full
    /// `room`, less the bytes of the tombstones that exceed their allowance.
    std::int64_t room_beside_tombstones = 0;
    std::size_t overwrite_reserve = 0;
    bool is_final = false;  ///< if false, the next measurement may well find more room
  };

  Counts begin_measurement();
  Counts counts() const;
  void publish(const Measurement& measurement);

  /// Takes room for a replacement index. Succeeds even if that overdraws the quota, by up to
  /// `overdraft_bytes`.
  [[nodiscard]] bool take_for_index(std::int64_t bytes, std::int64_t overdraft_bytes) {
    return try_take(bytes, -overdraft_bytes);
  }

  /// What is left of the last `room_beside_tombstones`.
  std::int64_t left_beside_tombstones() const {
    return ceiling_beside_tombstones_ - (taken_ - returned_ + tombstones_);
  }
  /// Whether, since the last call, a writer has had to wait only because of the space that
  /// tombstones take.
  bool take_wait_for_tombstones() { return waits_for_tombstones_.exchange(false); }
  /// Whether, since the last call, a writer has had to wait for any reason.
  bool take_wait() { return has_waiter_.exchange(false); }

 private:
  bool try_take(std::int64_t bytes, std::int64_t bytes_to_leave = 0);
  Answer explain_lack(std::int64_t bytes, UnixTime now,
                      std::optional<MeasurementNumber>& waiting_since);

  Doorbell& meter_;

  alignas(kCacheLineBytes) std::atomic<std::int64_t> taken_{0};
  std::atomic<std::int64_t> returned_{0};
  std::atomic<std::int64_t> tombstones_{0};
  /// `ceiling_` is the limit on `taken_ - returned_`. `ceiling_beside_tombstones_` is the limit on
  /// that difference plus `tombstones_`.
  std::atomic<std::int64_t> ceiling_{0};
  std::atomic<std::int64_t> ceiling_beside_tombstones_{0};

  alignas(kCacheLineBytes) std::atomic<std::int64_t> large_debits_{0};
  std::atomic<std::int64_t> large_credits_{0};
  std::atomic<std::size_t> overwrite_reserve_{0};
  std::atomic<std::uint64_t> requests_{0};
  std::atomic<bool> waits_for_tombstones_{false};
  std::atomic<bool> has_waiter_{false};

  std::mutex mutex_;
  MeasurementNumber last_begun_ = 0;
  Measurement last_;
};

}  // namespace stillcached
