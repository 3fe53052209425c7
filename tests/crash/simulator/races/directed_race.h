/// Tries each place at which one thread can be overtaken by another.
#pragma once

#include <cstddef>
#include <functional>

#include "tests/crash/simulator/races/client.h"

namespace stillcached::testing {

struct DirectedRace {
  using Script = std::function<void(Machine&, Client&)>;

  /// Runs alone, on a new pool.
  Script prepare;
  Script stalled;
  /// Runs while the other is stalled, until it ends or has to wait for it.
  Script meanwhile = [](Machine&, Client&) {};
  std::size_t key_count = 32;
  /// For a long script: the places after loads are left out.
  bool only_after_stores = false;
};

/// Runs the race once for the first and once for the second visit to each scheduling point of
/// `stalled`. Crashes the machine in several ways at the end of the stall, and again when both
/// scripts have ended. Returns the number of runs, or throws like a Machine.
std::size_t stall_at_each_point(const DirectedRace& race, RigOptions options, std::uint64_t seed);

/// Checks the start after a kill and after some power cuts, and a second crash after the kill.
void check_crashes(Machine& machine);

}  // namespace stillcached::testing
