#include "core/catalog/flush_all_rule.h"

#include "core/pool/group_state.h"

namespace stillcached {

FlushAllRule::FlushAllRule(const Pool& pool, Log& log, KeyLocks& locks, GroupCommit& group_commit,
                           const ChangeListenerSlot& listener)
    : pool_(pool),
      log_(log),
      locks_(locks),
      group_commit_(group_commit),
      listener_(listener),
      flush_all_era_(pool.root().flush_all_era.load()),
      deadline_(static_cast<UnixTime>(pool.root().flush_all_deadline)),
      is_armed_(load_group_state(pool.root()).value().record.role != Role::replica) {}

bool FlushAllRule::apply_if_due(UnixTime now) {
  if (!is_due(now)) return true;
  const KeyLocks::GuardAll writers(locks_);
  return !is_due(now) || apply_now();
}

bool FlushAllRule::schedule(UnixTime deadline, UnixTime now) {
  if (deadline > now) {
    set_deadline(deadline);
    return true;
  }
  const KeyLocks::GuardAll writers(locks_);
  return apply_now();
}

void FlushAllRule::set_deadline(UnixTime deadline) {
  const KeyLocks::GuardAll writers(locks_);
  store_rule(flush_all_era_, deadline);
  if (ChangeListener* listener = listener_) listener->note_flush_deadline(deadline);
}

bool FlushAllRule::apply_now() {
  // Sealing the open segments first means that the rule covers either all of a segment or none of
  // it. The cleaner can tell which from the segment's row in the extent table.
  log_.seal();
  const std::optional<Era> era = log_.eras().advance();
  if (!era) return false;
  store_rule(*era, kNever);
  if (ChangeListener* listener = listener_) listener->note_flush_all();
  return true;
}

void FlushAllRule::store_rule(Era flush_all_era, UnixTime deadline) {
  // The era is stored before the deadline. A crash between the two stores then repeats a delayed
  // flush_all, and never loses it.
  PoolRoot& root = pool_.root();
  root.flush_all_era = flush_all_era;
  root.flush_all_deadline = deadline;
  pool_.persistence().flush_and_fence(FlushKind::root, &root.flush_all_era, kCacheLineBytes);
  group_commit_.note_rule();
  flush_all_era_ = flush_all_era;
  deadline_ = deadline;
}

}  // namespace stillcached
