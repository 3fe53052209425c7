#pragma once

#include <atomic>

#include "core/catalog/group_commit.h"
#include "core/catalog/key_locks.h"
#include "core/log/log.h"

namespace stillcached {

/// What `flush_all` leaves behind: an era before which every item is gone, and perhaps a deadline
/// for the next flush. The cleaner removes what the rule covers. Thread-safe.
///
/// The rule changes under all key locks, so each write falls wholly before or after it. Callers
/// hold no key lock. Readers see a change only once it is durable on DAX.
class FlushRule {
 public:
  FlushRule(const Pool& pool, Log& log, KeyLocks& locks, GroupCommit& commits);

  bool covers(Sequence sequence) const { return era_of(sequence) < flushed_era_; }

  /// Whether every item in a segment is flushed.
  bool covers_segment(ExtentId extent) const {
    const Era sealed_era = pool_.entry(extent).sealed_era;
    return sealed_era != 0 && sealed_era < flushed_era_;
  }

  /// Whether a delayed flush has to be applied before anything is served at `now`.
  bool is_due(UnixTime now) const {
    const UnixTime deadline = deadline_;
    return deadline != kNever && deadline <= now;
  }

  /// These two return false, having changed nothing, while the era is at its ceiling.
  [[nodiscard]] bool apply_if_due(UnixTime now);
  /// Flushes at `deadline`, which may be past, in place of any flush that is still pending.
  [[nodiscard]] bool flush_at(UnixTime deadline, UnixTime now);

 private:
  bool flush_now();
  void store_rule(Era flushed_era, UnixTime deadline);

  const Pool& pool_;
  Log& log_;
  KeyLocks& locks_;
  GroupCommit& commits_;
  std::atomic<Era> flushed_era_;
  std::atomic<UnixTime> deadline_;
};

}  // namespace stillcached
