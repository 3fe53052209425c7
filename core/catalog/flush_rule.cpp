#include "core/catalog/flush_rule.h"

namespace stillcached {

FlushRule::FlushRule(const Pool& pool, Log& log, KeyLocks& locks, GroupCommit& commits)
    : pool_(pool),
      log_(log),
      locks_(locks),
      commits_(commits),
      flushed_era_(pool.root().flushed_era.load()),
      deadline_(static_cast<UnixTime>(pool.root().flush_deadline)) {}

bool FlushRule::apply_if_due(UnixTime now) {
  if (!is_due(now)) return true;
  const KeyLocks::GuardAll writers(locks_);
  return !is_due(now) || flush_now();
}

bool FlushRule::flush_at(UnixTime deadline, UnixTime now) {
  const KeyLocks::GuardAll writers(locks_);
  if (deadline <= now) return flush_now();
  store_rule(flushed_era_, deadline);
  return true;
}

bool FlushRule::flush_now() {
  // Sealing the open segments first means that the rule covers either all of a segment or none of
  // it. The cleaner can tell which from the segment's row in the extent table.
  log_.seal();
  const std::optional<Era> era = log_.eras().advance();
  if (era) store_rule(*era, kNever);
  return era.has_value();
}

void FlushRule::store_rule(Era flushed_era, UnixTime deadline) {
  // The era is stored before the deadline. A crash between the two stores then repeats a delayed
  // flush_all, and never loses it.
  PoolRoot& root = pool_.root();
  root.flushed_era = flushed_era;
  root.flush_deadline = deadline;
  pool_.persistence().flush_and_fence(FlushKind::root, &root.flushed_era, kCacheLineBytes);
  commits_.note_rule();
  flushed_era_ = flushed_era;
  deadline_ = deadline;
}

}  // namespace stillcached
