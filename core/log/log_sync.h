#pragma once

#include <atomic>
#include <mutex>
#include <set>
#include <vector>

#include "core/base/clock.h"
#include "core/pool/pool.h"

namespace stillcached {

/// Syncs the log and the pool's metadata to a disk. It never syncs the index, whose pages change at
/// random. On other media it does nothing. Thread-safe; only `run` and `forget` wait for the disk.
class LogSync {
 public:
  /// Whether `run` must also make the segments' new synced lengths durable. A rebuild reads past
  /// the synced length, so a length that lags on the disk loses no record. It only means that
  /// damage to the latest records can be mistaken for a write that a crash has torn.
  enum class Lengths { durable, may_lag };

  explicit LogSync(const Pool& pool);

  bool is_needed() const { return pool_.persistence().method() == Persistence::Method::syncs; }

  /// Call this when a segment is opened for appending.
  void note_open(ExtentId extent);
  /// Call this when a segment is about to leave the log.
  void forget(ExtentId extent);
  /// Call this after a store to the root or the extent table, other than that of a committed length
  /// or a synced length.
  void note_metadata_change() { has_metadata_changed_ = true; }

  /// Makes durable every record that was committed, and every change that was noted, before the
  /// call.
  void run(Lengths lengths = Lengths::durable);

  /// How many runs have synced records. Only a hint, so the load is relaxed.
  std::uint64_t runs_with_records() const {
    return runs_with_records_.load(std::memory_order_relaxed);
  }

  /// The value of the root's `last_time` that is known to be on the disk.
  UnixTime durable_time() const { return durable_time_; }

 private:
  const Pool& pool_;
  std::atomic<bool> has_metadata_changed_{true};
  std::atomic<UnixTime> durable_time_{0};
  std::atomic<std::uint64_t> runs_with_records_{0};

  std::mutex opened_mutex_;
  std::vector<ExtentId> opened_;  ///< the segments opened since the last run

  std::mutex run_mutex_;
  std::set<ExtentId> unsynced_;
  bool lengths_lag_ = false;
};

}  // namespace stillcached
