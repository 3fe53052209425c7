#include "core/catalog/group_commit.h"

#include "core/catalog/key_locks.h"

namespace stillcached {

GroupCommit::GroupCommit(LogSync& syncs, Epochs& epochs, Durability durability)
    : syncs_(syncs),
      epochs_(epochs),
      stamps_(syncs.is_needed() && durability == Durability::always ? kStamps : 0) {
  static_assert(kStamps % KeyLocks::kStripeCount == 0);
}

// The changes behind `note_rule` and `note_expiry` are already stored in the root, and are noted as
// metadata changes before `next_` is read. So that sync covers them even without an epoch.
void GroupCommit::note_rule() { rule_sync_ = sync_for_everything(); }

SyncNumber GroupCommit::note_expiry(UnixTime expiry) {
  return syncs_.is_needed() && expiry > syncs_.durable_time() ? sync_for_everything() : 0;
}

SyncNumber GroupCommit::sync_for_everything() {
  syncs_.note_metadata_change();
  return next_;
}

void GroupCommit::request_sync(SyncNumber sync_number) {
  SyncNumber wanted = wanted_;
  while (wanted < sync_number && !wanted_.compare_exchange_weak(wanted, sync_number)) {
  }
  if (wanted < sync_number) doorbell_.ring();
}

std::chrono::microseconds GroupCommit::step() {
  using std::chrono::steady_clock;
  const steady_clock::time_point now = steady_clock::now();
  if (now >= due_) {
    due_ = now + std::chrono::seconds(1);
    run_sync(LogSync::Lengths::durable);
  } else if (!is_durable(wanted_)) {
    run_sync(LogSync::Lengths::may_lag);
  }
  if (!is_durable(wanted_)) return {};
  return std::chrono::ceil<std::chrono::microseconds>(due_ - steady_clock::now());
}

void GroupCommit::run_sync(LogSync::Lengths lengths) {
  const SyncNumber sync_number = next_++;
  if (holds_replies()) epochs_.wait_out();
  syncs_.run(lengths);
  durable_ = sync_number;
  subscribers_.notify_all();
}

}  // namespace stillcached
