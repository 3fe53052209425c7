/// With -M, a write that makes the data larger must be granted the difference. The quota runs out
/// well before the pool does, and what it keeps back is why overwrites, touches and deletes always
/// find room, at a cost to the cleaner that does not grow with the pool.
///
/// The cleaner measures how much there is to grant; see core/cleaner/quota_meter.h. In between,
/// writers keep count of what they take and give back, so a delete makes room at once.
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

/// Thread-safe.
class Quota {
 public:
  enum class Answer { granted, ask_again, refused };

  /// Measurements are numbered from 1.
  using MeasurementNumber = std::uint64_t;

  /// What a record counts as, with the most that any engine needs for its entry.
  static std::size_t cost_of_record(std::size_t record_bytes) { return record_bytes + 32; }

  /// Of an item with its pieces. Whatever optional fields a large item has, it counts the same.
  static std::size_t cost_of(Record item);
  static std::size_t cost_of_large(std::size_t key_bytes, const LargeValue& value);

  /// A large value is overwritten by writing the new one beside it. This is the room that takes.
  static std::size_t room_to_overwrite(std::size_t bytes_of_pieces);

  /// `meter` wakes the thread that measures.
  explicit Quota(Doorbell& meter) : meter_(meter) {}

  /// A writer keeps `waiting_since` from one try to the next. Only a measurement refuses.
  [[nodiscard]] Answer take(std::size_t bytes, UnixTime now,
                            std::optional<MeasurementNumber>& waiting_since);
  void give_back(std::size_t bytes) { returned_ += static_cast<std::int64_t>(bytes); }
  void note_tombstone(std::size_t bytes) { tombstones_ += static_cast<std::int64_t>(bytes); }

  /// After whatever else may have made room, such as a flush.
  void ask_for_measurement() {
    ++requests_;
    meter_.ring();
  }

  // A large value is written over several batches. Until it is done it counts as what it was
  // granted, however many of its pieces are in the log.

  [[nodiscard]] Answer take_for_large(std::size_t bytes, UnixTime now,
                                      std::optional<MeasurementNumber>& waiting_since);
  /// Likewise, but only if as much again is left. For a writer that can wait instead.
  [[nodiscard]] bool take_for_large_if_ample(std::size_t bytes);
  /// After the piece is committed.
  void note_piece(std::size_t bytes) { discounts_ += static_cast<std::int64_t>(bytes); }
  /// Before any piece is removed, be it of the old value or of the new.
  void end_large(std::size_t granted_bytes, std::size_t written_bytes);
  /// What is kept back for overwriting large values.
  std::size_t overwrite_reserve() const { return overwrite_reserve_; }

  // What follows is for the cleaner.

  /// The counts at one moment. None ever falls.
  struct Counts {
    MeasurementNumber number = 0;
    std::uint64_t requests = 0;
    std::int64_t taken = 0;
    std::int64_t returned = 0;
    std::int64_t tombstones = 0;
    /// The large writes that are under way count as the first less the second, on top of the log.
    std::int64_t surcharges = 0;
    std::int64_t discounts = 0;
  };
  struct Measurement {
    Counts before;
    UnixTime time = 0;
    std::int64_t room = 0;  ///< negative in a pool that is too full
    /// The same, less the tombstones that have piled up beyond their allowance.
    std::int64_t room_beside_tombstones = 0;
    std::size_t overwrite_reserve = 0;
    bool is_final = false;  ///< otherwise the next may well find more
  };

  Counts begin_measurement();
  Counts counts() const;
  void publish(const Measurement& measurement);

  /// For the index. Succeeds even if that overdraws the quota, by up to `overdraft_bytes`.
  [[nodiscard]] bool take_for_index(std::int64_t bytes, std::int64_t overdraft_bytes) {
    return try_take(bytes, -overdraft_bytes);
  }

  /// What is left of the last `room_beside_tombstones`.
  std::int64_t left_beside_tombstones() const {
    return ceiling_beside_tombstones_ - (taken_ - returned_ + tombstones_);
  }
  /// Whether a writer has been held up by tombstones alone since the last call.
  bool take_wait_for_tombstones() { return waits_for_tombstones_.exchange(false); }

 private:
  bool try_take(std::int64_t bytes, std::int64_t bytes_to_leave = 0);
  Answer explain_lack(std::int64_t bytes, UnixTime now,
                      std::optional<MeasurementNumber>& waiting_since);

  Doorbell& meter_;

  alignas(kCacheLineBytes) std::atomic<std::int64_t> taken_{0};
  std::atomic<std::int64_t> returned_{0};
  std::atomic<std::int64_t> tombstones_{0};
  /// For what is taken and not returned; in the second, tombstones count too.
  std::atomic<std::int64_t> ceiling_{0};
  std::atomic<std::int64_t> ceiling_beside_tombstones_{0};

  alignas(kCacheLineBytes) std::atomic<std::int64_t> surcharges_{0};
  std::atomic<std::int64_t> discounts_{0};
  std::atomic<std::size_t> overwrite_reserve_{0};
  std::atomic<std::uint64_t> requests_{0};
  std::atomic<bool> waits_for_tombstones_{false};

  std::mutex mutex_;
  MeasurementNumber last_begun_ = 0;
  Measurement last_;
};

}  // namespace stillcached
