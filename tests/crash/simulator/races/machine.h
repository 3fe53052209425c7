#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <random>
#include <vector>

#include "tests/crash/simulator/medium.h"
#include "tests/crash/simulator/races/concurrent_history.h"
#include "tests/crash/simulator/scheduler/scheduler.h"

namespace stillcached::testing {

/// How a process ends.
struct Outage {
  bool is_kill = false;
  /// In a power cut, the chance of each line or sector that is not durable.
  double survival = 0;
  /// On DAX: the next start is on a copy of the pool, and so has only the log to go by.
  bool loses_index = false;
};

/// All that is left after a crash.
struct Remains {
  static Remains of_new_pool(const RigOptions& options, std::size_t key_count);

  RigOptions options;
  std::vector<std::byte> visible;
  std::vector<std::byte> durable;  ///< less than is visible, if only the process died
  ConcurrentHistory history;
  std::uint64_t token = 0;
  UnixTime time = ManualClock::kStart;
};

/// One process on one pool, with its medium, its clock and a scheduler for its threads. Each call
/// of the flush seam is a scheduling point.
class Machine {
 public:
  /// Recovers the pool, and holds every key to the history. Like all that follows, throws a
  /// Violation if a promise is broken.
  static std::unique_ptr<Machine> start(Remains remains, std::uint64_t seed);

  /// What an outage at this moment would leave. The machine itself goes on.
  Remains crash(const Outage& outage);

  /// One step of each background thread. The first returns whether more work is waiting.
  bool clean() { return step_cleaner(*rig.store); }
  ResizeOutcome rehash(EpochParticipant& participant);
  void sync(LogSync::Lengths lengths = LogSync::Lengths::may_lag);

  /// Once the threads have ended: checks every key, the index against the log, and every extent.
  void audit();

  void advance_clock(UnixTime seconds);
  /// The latest time that any thread can have read.
  UnixTime now() const;

  /// When a reply counts as durable, given the sync that it waits for under Durability::always.
  SyncNumber sync_for_reply(SyncNumber awaited) const;
  /// One that covers whatever the commands under way have done.
  SyncNumber next_sync();

  Catalog& catalog() { return rig.store->catalog(); }
  bool is_on_disk() const { return rig.options.method == Method::syncs; }
  std::size_t below(std::size_t bound) { return random() % bound; }

  std::mt19937_64 random;
  Scheduler scheduler;
  ManualClock clock;
  StoreRig rig;
  SimulatedMedium medium;
  ConcurrentHistory history;

 private:
  Machine(Remains remains, std::uint64_t seed);

  void observe(const Call& call);
  void note_durable();

  /// Under Durability::periodic, replies are numbered by the sync that is promised to cover them.
  SyncNumber period_ = 1;
  SyncNumber durable_period_ = 0;
};

}  // namespace stillcached::testing
