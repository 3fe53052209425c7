#pragma once

#include <atomic>

#include "core/catalog/change_listener.h"
#include "core/catalog/group_commit.h"
#include "core/catalog/key_locks.h"
#include "core/log/log.h"

namespace stillcached {

/// Implements `flush_all`. The command removes no item itself. It stores a rule: an era before
/// which every item counts as gone and, for a delayed flush_all, a deadline. The cleaner later
/// removes the records that the rule covers.
///
/// Thread-safe. The rule is changed under all key locks, so each write falls wholly before or after
/// the change, and callers must hold no key lock. On DAX, readers see a change only once it is
/// durable.
class FlushAllRule {
 public:
  FlushAllRule(const Pool& pool, Log& log, KeyLocks& locks, GroupCommit& group_commit,
               const ChangeListenerSlot& listener);

  /// Every item of an earlier era than this is gone.
  Era era() const { return flush_all_era_; }
  bool covers(Sequence sequence) const { return era_of(sequence) < flush_all_era_; }

  /// Whether every item in a segment is covered by the rule.
  bool covers_segment(ExtentId extent) const {
    const Era sealed_era = pool_.entry(extent).sealed_era;
    return sealed_era != 0 && sealed_era < flush_all_era_;
  }

  /// Whether a delayed flush_all has to be applied before any request is served at `now`.
  bool is_due(UnixTime now) const {
    const UnixTime deadline = deadline_;
    return deadline != kNever && deadline <= now && is_armed_;
  }

  /// When a delayed flush_all is due, or kNever.
  UnixTime deadline() const { return deadline_; }
  /// Replaces the deadline, even with one that has passed, and flushes nothing.
  void set_deadline(UnixTime deadline);
  /// A replica keeps the deadline but does not act on it, since only its primary can tell which
  /// writes came before the flush. A pool that was left as a replica starts disarmed.
  void set_armed(bool is_armed) { is_armed_ = is_armed; }

  /// Applies a delayed flush_all if its deadline has come. This and `schedule` return false,
  /// without changing the rule, while the era is at its ceiling.
  [[nodiscard]] bool apply_if_due(UnixTime now);
  /// Schedules a flush_all for `deadline`, or applies it at once if that time has come. Replaces
  /// any flush_all that is still pending.
  [[nodiscard]] bool schedule(UnixTime deadline, UnixTime now);

 private:
  bool apply_now();
  void store_rule(Era flush_all_era, UnixTime deadline);

  const Pool& pool_;
  Log& log_;
  KeyLocks& locks_;
  GroupCommit& group_commit_;
  const ChangeListenerSlot& listener_;
  std::atomic<Era> flush_all_era_;
  std::atomic<UnixTime> deadline_;
  std::atomic<bool> is_armed_;
};

}  // namespace stillcached
