#include "tests/crash/simulator/races/machine.h"

#include <string>
#include <utility>

#include "tests/crash/simulator/races/client.h"

namespace stillcached::testing {

Remains Remains::of_new_pool(const RigOptions& options, std::size_t key_count) {
  ManualClock clock;
  const StoreRig blank(StoreRig::NotOpened{}, options, clock, {});
  const std::vector image(blank.image().begin(), blank.image().end());
  return {options, image, image, {key_count, options.when_full == WhenFull::evict}};
}

Machine::Machine(Remains remains, std::uint64_t seed)
    : random(seed),
      scheduler(random()),
      rig(StoreRig::NotOpened{}, remains.options, clock, remains.visible),
      medium(remains.options.method, rig.image(), remains.durable),
      history(std::move(remains.history)) {
  clock.step_to(remains.time);
  rig.token = remains.token;
  rig.persistence.observer = [this](const Call& call) { observe(call); };
}

std::unique_ptr<Machine> Machine::start(Remains remains, std::uint64_t seed) {
  const Scheduler::NoPreemption other_machines_stand_still;
  std::unique_ptr<Machine> machine(new Machine(std::move(remains), seed));
  StoreRig& rig = machine->rig;
  const PoolRoot& root = rig.pool->root();
  const bool must_resume = rig.has_index_in_pool() && root.index_state != IndexState::absent &&
                           root.continuity_token == rig.token;
  rig.reopen();
  if (must_resume && rig.store->start_kind() != StartKind::after_crash) {
    throw Violation("the index has not survived");
  }
  Client(*machine).read_all_after_start();
  require_no_damage(*rig.store);
  return machine;
}

void Machine::observe(const Call& call) {
  Scheduler::reach_labelled(static_cast<std::uint64_t>(call.type));
  const Scheduler::NoPreemption no_preemption;
  medium.record(call, scheduler.running_thread());
}

Remains Machine::crash(const Outage& outage) {
  const Scheduler::NoPreemption no_preemption;
  note_durable();
  Remains remains = {.options = rig.options,
                     .visible = {},
                     .durable = medium.cut(random(), outage.is_kill ? 0 : outage.survival),
                     .history = history,
                     .token = rig.token,
                     .time = clock.now()};
  remains.visible =
      outage.is_kill ? std::vector(rig.image().begin(), rig.image().end()) : remains.durable;
  remains.history.crash(outage.is_kill);
  if (!outage.is_kill && (is_on_disk() || outage.loses_index)) remains.token = random();
  return remains;
}

ResizeOutcome Machine::rehash(EpochParticipant& participant) {
  const ResizeOutcome outcome = [&] {
    const EpochGuard epoch(participant);
    return step_resize(catalog());
  }();
  catalog().index_space().free_retired();
  return outcome;
}

void Machine::sync(LogSync::Lengths lengths) {
  if (!is_on_disk()) return;
  // A reader may reveal a write that is not committed yet. A periodic sync does not wait for that
  // write, so it owes the reply nothing unless all commands that were under way have ended.
  const SyncNumber period = period_++;
  const Epochs::Ticket ticket = catalog().epochs().take_ticket();
  if (scheduler.is_running()) scheduler.sleep(below(2000));
  const bool covers_period = catalog().epochs().has_passed(ticket);
  catalog().group_commit().run_sync(lengths);
  if (covers_period) durable_period_ = period;
  note_durable();
}

void Machine::audit() {
  const Scheduler::NoPreemption other_machines_stand_still;
  Client(*this).read_all();
  const std::vector<std::string> faults = rig.faults();
  if (!faults.empty()) throw Violation(faults.front());
  require_no_damage(*rig.store);
}

void Machine::advance_clock(UnixTime seconds) {
  const Scheduler::NoPreemption no_preemption;
  clock.advance(seconds);
}

UnixTime Machine::now() const {
  const Scheduler::NoPreemption no_preemption;
  return std::max(clock.now(), PoolClock::last_recorded(*rig.pool).time);
}

SyncNumber Machine::sync_for_reply(SyncNumber awaited) const {
  if (!is_on_disk()) return 0;
  return rig.options.durability == Durability::always ? awaited : period_;
}

SyncNumber Machine::next_sync() {
  const Scheduler::NoPreemption no_preemption;
  // One sync may have begun already.
  return sync_for_reply(catalog().group_commit().syncs_run() + 2);
}

void Machine::note_durable() {
  const Scheduler::NoPreemption no_preemption;
  const GroupCommit& group_commit = catalog().group_commit();
  history.note_durable(group_commit.holds_replies() ? group_commit.syncs_run() : durable_period_);
}

}  // namespace stillcached::testing
