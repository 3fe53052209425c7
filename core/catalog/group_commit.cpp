#include "core/catalog/group_commit.h"

#include <utility>

#include "core/catalog/key_locks.h"

namespace stillcached {

GroupCommit::Listener::Listener(GroupCommit& commits, std::function<void()> notify)
    : commits_(commits) {
  const std::scoped_lock lock(commits_.listeners_mutex_);
  place_ = commits_.listeners_.insert(commits_.listeners_.end(), std::move(notify));
}

GroupCommit::Listener::~Listener() {
  const std::scoped_lock lock(commits_.listeners_mutex_);
  commits_.listeners_.erase(place_);
}

GroupCommit::GroupCommit(LogSync& syncs, Epochs& epochs, Durability durability)
    : syncs_(syncs),
      epochs_(epochs),
      stamps_(syncs.is_needed() && durability == Durability::always ? kStamps : 0) {
  static_assert(kStamps % KeyLocks::kStripeCount == 0);
}

// These changes are stored and noted before `next_` is read, so they need no epoch.
void GroupCommit::note_rule() { rule_round_ = round_of_everything(); }

Round GroupCommit::note_expiry(UnixTime expiry) {
  return syncs_.is_needed() && expiry > syncs_.durable_time() ? round_of_everything() : 0;
}

Round GroupCommit::round_of_everything() {
  syncs_.note_metadata_change();
  return next_;
}

void GroupCommit::hasten(Round round) {
  Round wanted = wanted_;
  while (wanted < round && !wanted_.compare_exchange_weak(wanted, round)) {
  }
  if (wanted < round) doorbell_.ring();
}

std::chrono::microseconds GroupCommit::step() {
  using std::chrono::steady_clock;
  const steady_clock::time_point now = steady_clock::now();
  if (now >= due_) {
    due_ = now + std::chrono::seconds(1);
    run_round(LogSync::Marks::durable);
  } else if (!is_durable(wanted_)) {
    run_round(LogSync::Marks::may_lag);
  }
  if (!is_durable(wanted_)) return {};
  return std::chrono::ceil<std::chrono::microseconds>(due_ - steady_clock::now());
}

void GroupCommit::run_round(LogSync::Marks marks) {
  const Round round = next_++;
  if (holds_replies()) epochs_.wait_out();
  syncs_.run(marks);
  durable_ = round;
  const std::scoped_lock lock(listeners_mutex_);
  for (const std::function<void()>& notify : listeners_) notify();
}

}  // namespace stillcached
