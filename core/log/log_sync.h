#pragma once

#include <atomic>
#include <mutex>
#include <set>
#include <vector>

#include "core/base/clock.h"
#include "core/pool/pool.h"

namespace stillcached {

/// Brings a disk up to date with the log and the metadata, and never with the index, whose pages
/// change at random. On other media it has nothing to do. Thread-safe; only `run` and `forget` wait
/// for the disk.
class LogSync {
 public:
  /// A rebuild reads past a segment's synced mark, so a mark that lags on the disk loses no record.
  /// It only lets damage to the latest ones pass for a torn tail.
  enum class Lengths { durable, may_lag };

  explicit LogSync(const Pool& pool);

  bool is_needed() const { return pool_.persistence().method() == Persistence::Method::syncs; }

  /// Of a segment that records will be appended to.
  void note_open(ExtentId extent);
  /// Of one that is about to leave the log.
  void forget(ExtentId extent);
  /// After a store to the root or the table, other than of a mark.
  void note_metadata_change() { has_metadata_changed_ = true; }

  /// Makes durable every record that was committed, and every change that was noted, before it.
  void run(Lengths lengths = Lengths::durable);

  /// The root's last time, as the disk has it.
  UnixTime durable_time() const { return durable_time_; }

 private:
  const Pool& pool_;
  std::atomic<bool> has_metadata_changed_{true};
  std::atomic<UnixTime> durable_time_{0};

  std::mutex opened_mutex_;
  std::vector<ExtentId> opened_;  ///< since the last run

  std::mutex run_mutex_;
  std::set<ExtentId> unsynced_;
  bool lengths_lag_ = false;
};

}  // namespace stillcached
