/// Runs workers, the cleaner, the sync and the rehash threads at once, and crashes them.
///
/// Switching threads at random seldom finds a race that needs one thread to stand still while the
/// others get much done. So now and then a thread is *stalled*, most readily at a place where that
/// has seldom happened. The end of a stall is when a missing safety step shows most, so that is
/// where crashes fall. Most are only checked; one ends each life, and the next starts from it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "tests/core/store_rig.h"
#include "tests/crash/simulator/event_counts.h"

namespace stillcached::testing {

struct RandomRaces {
  RigOptions rig;
  std::size_t key_count = 0;
  /// This share of the commands goes to a few keys, so that they meet.
  std::size_t hot_key_one_in = 2;
  std::size_t small_value_bytes = 0;
  std::size_t large_value_one_in = SIZE_MAX;
  std::size_t flush_all_one_in = SIZE_MAX;
  std::size_t flush_prefix_one_in = SIZE_MAX;
  /// A report that the index has refused a key makes the cleaner replace it, unless it is full.
  std::size_t false_refusal_one_in = SIZE_MAX;
  std::size_t lives = 0;
  std::size_t commands_per_life = 0;
  /// The n-th visit to a place stalls its thread with the chance `eagerness` / n, or a few times
  /// that after a store.
  double eagerness = 0.1;
  std::size_t crash_one_stall_in = 8;
};

struct RaceResult {
  EventCounts events;
  /// A hash of every switch between threads, and of every crash image.
  std::uint64_t trace = 0;
};

/// Throws a Violation, or whatever a recovery throws.
RaceResult run_races(const RandomRaces& races, std::uint64_t seed);

}  // namespace stillcached::testing
