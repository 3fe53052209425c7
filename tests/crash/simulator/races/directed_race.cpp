#include "tests/crash/simulator/races/directed_race.h"

#include <map>
#include <string>
#include <vector>

namespace stillcached::testing {
namespace {

constexpr Ticks kStallTicks = 300'000;

/// Calls `at_point` with the number of each point of the stalled script, and the point.
void run_race(const DirectedRace& race, const Remains& new_pool, std::uint64_t seed,
              const std::function<void(Machine&, std::size_t, const SchedulingPoint&)>& at_point) {
  const std::unique_ptr<Machine> machine = Machine::start(new_pool, seed);
  {
    Client client(*machine);
    race.prepare(*machine, client);
  }
  std::size_t points = 0;
  machine->scheduler.spawn("stalled", [&] {
    Client client(*machine);
    machine->scheduler.at_point = [&](const SchedulingPoint& point) {
      if (point.thread == 0) at_point(*machine, points++, point);
    };
    race.stalled(*machine, client);
  });
  machine->scheduler.run(100 * kStallTicks);

  // First without a sync, which would make up for one that a reply has not waited for.
  Machine::start(machine->crash({.loses_index = true}), seed);
  Client(*machine).read_all();
  machine->sync();
  Machine::start(machine->crash({.survival = 0.5, .loses_index = true}), seed);
  machine->audit();
}

}  // namespace

void check_crashes(Machine& machine) {
  const auto start_after = [](Machine& crashed, const Outage& outage) {
    return Machine::start(crashed.crash(outage), crashed.random());
  };
  start_after(*start_after(machine, {.is_kill = true}), {.loses_index = true});
  start_after(machine, {});
  start_after(machine, {.survival = 0.5, .loses_index = true});
  if (!machine.is_on_disk()) start_after(machine, {.loses_index = true});
}

std::size_t stall_at_each_point(const DirectedRace& race, RigOptions options, std::uint64_t seed) {
  options.hash_seed = seed;
  const Remains new_pool = Remains::of_new_pool(options, race.key_count);

  std::vector<std::size_t> chosen;
  std::map<std::uint64_t, int> visits;
  run_race(race, new_pool, seed, [&](Machine&, std::size_t number, const SchedulingPoint& point) {
    if (race.only_after_stores && !point.follows_store) return;
    if (++visits[point.site] <= 2) chosen.push_back(number);
  });

  for (const std::size_t stall_at : chosen) {
    const auto stall = [&](Machine& machine, std::size_t number, const SchedulingPoint&) {
      if (number != stall_at) return;
      machine.scheduler.spawn("meanwhile", [&] {
        Client client(machine);
        race.meanwhile(machine, client);
      });
      // Up to here all runs are alike. Each is to lose other lines and sectors.
      machine.random.seed(seed + stall_at);
      machine.scheduler.sleep(kStallTicks);
      check_crashes(machine);
    };
    try {
      run_race(race, new_pool, seed, stall);
    } catch (const std::exception& error) {
      throw Violation("stalled at point " + std::to_string(stall_at) + ": " + error.what());
    }
  }
  return chosen.size();
}

}  // namespace stillcached::testing
