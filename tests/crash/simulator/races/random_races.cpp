#include "tests/crash/simulator/races/random_races.h"

#include <array>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "core/base/hash.h"
#include "tests/crash/simulator/races/client.h"

namespace stillcached::testing {
namespace {

constexpr std::size_t kWorkers = 3;
constexpr std::size_t kRehashThreads = 2;

/// How often each place was reached, in all lives. Places that collide share a count.
using Visits = std::array<std::uint32_t, 1 << 16>;

class Life {
 public:
  Life(const RandomRaces& races, Remains remains, std::uint64_t seed, Visits& visits,
       RaceResult& result)
      : races_(races),
        visits_(visits),
        result_(result),
        machine_(Machine::start(std::move(remains), seed)),
        scheduler_(machine_->scheduler),
        most_stalled_(1 + below(2)) {}

  Remains run() {
    for (std::size_t worker = 0; worker < kWorkers; ++worker) {
      scheduler_.spawn("worker", [this] { work(); });
    }
    scheduler_.spawn("reader", [this] { read(); });
    scheduler_.spawn("scanner", [this] { scan(); });
    scheduler_.spawn("cleaner", [this] { clean(); });
    for (std::size_t thread = 0; thread < kRehashThreads; ++thread) {
      scheduler_.spawn("rehash", [this] { rehash(); });
    }
    if (machine_->is_on_disk()) scheduler_.spawn("sync", [this] { sync(); });
    scheduler_.at_point = [this](const SchedulingPoint& point) { consider_stall(point); };
    constexpr Ticks kMostTicksPerCommand = 200'000;
    scheduler_.run(races_.commands_per_life * kMostTicksPerCommand);

    add_progress(*machine_->rig.store, result_.events);
    machine_->audit();
    const std::uint64_t schedule = scheduler_.trace();
    result_.trace = hash_bytes(&schedule, sizeof(schedule), result_.trace);
    return std::move(*last_crash_);
  }

 private:
  std::size_t below(std::size_t bound) { return machine_->below(bound); }
  bool one_in(std::size_t count) { return below(count) == 0; }
  /// Each order of magnitude up to 2^`bits` is as likely as another.
  Ticks some_ticks(std::size_t bits) { return below(Ticks{1} << (bits - below(bits / 2))); }

  void work() {
    Client client(*machine_);
    while (!last_crash_) {
      ++commands_in_flight_;
      run_command(client);
      --commands_in_flight_;
      if (one_in(300)) machine_->advance_clock(1);
      if (one_in(races_.false_refusal_one_in)) machine_->catalog().index_refusals().note();
      // In case no thread stalls any more.
      if (++commands_ == races_.commands_per_life * 5 / 4) last_crash_ = crash();
    }
    --workers_left_;
  }

  void run_command(Client& client) {
    const std::size_t key =
        one_in(races_.hot_key_one_in) ? commands_ / 64 + below(4) : below(races_.key_count);
    run_command(client, key % races_.key_count);
  }

  void run_command(Client& client, std::size_t key) {
    const std::size_t choice = below(100);
    const UnixTime expiry = one_in(5) ? machine_->now() + static_cast<UnixTime>(below(10)) : kNever;
    if (one_in(races_.flush_all_one_in)) {
      client.flush_all();
    } else if (one_in(races_.flush_prefix_one_in)) {
      client.flush_prefix(key_of(key).substr(0, 6 + below(2)));
    } else if (choice < 60) {
      const bool is_large = one_in(races_.large_value_one_in);
      client.set(key, is_large ? 900 + below(4000) : below(races_.small_value_bytes), expiry);
    } else if (choice < 68) {
      client.erase(key);
    } else if (choice < 76) {
      client.touch(key, expiry);
    } else if (choice < 84) {
      client.append(key, 1 + below(races_.small_value_bytes));
    } else {
      client.get(key);
    }
  }

  /// Goes on while writers wait for a stalled thread, and so sees what that has half done.
  void read() {
    Client client(*machine_);
    for (std::size_t key = 0; !last_crash_; key = (key + 1) % races_.key_count) {
      client.peek(key);
      if (key % 16 == 0) scheduler_.sleep(stalled_ > 0 ? 1000 : 8000);
    }
  }

  void scan() {
    Client client(*machine_);
    while (!last_crash_) {
      client.scan();
      ++result_.events["scans"];
      scheduler_.sleep(below(200 * races_.key_count));
    }
  }

  void clean() {
    while (workers_left_ > 0) {
      if (!machine_->clean()) scheduler_.sleep(some_ticks(15));
    }
  }

  void rehash() {
    EpochParticipant participant(machine_->catalog().epochs());
    while (workers_left_ > 0) {
      const bool has_progressed = machine_->rehash(participant) == ResizeOutcome::progressed;
      if (!has_progressed) scheduler_.sleep(some_ticks(16));
    }
  }

  void sync() {
    const bool is_prompt = machine_->catalog().group_commit().holds_replies();
    while (workers_left_ > 0) {
      machine_->sync(one_in(8) ? LogSync::Lengths::durable : LogSync::Lengths::may_lag);
      if (one_in(32)) machine_->medium.write_back(machine_->random(), 0.3);
      scheduler_.sleep(some_ticks(is_prompt ? 14 : 18));
    }
  }

  void consider_stall(const SchedulingPoint& point) {
    if (stalled_ == most_stalled_ || last_crash_) return;
    const std::uint32_t visit = ++visits_[point.site % visits_.size()];
    const double chance = races_.eagerness * (point.follows_store ? 4 : 1) / visit;
    if (static_cast<double>(machine_->random() >> 11) * 0x1p-53 >= chance) return;

    ++result_.events["stalls"];
    ++stalled_;
    scheduler_.sleep(some_ticks(18));
    --stalled_;
    if (last_crash_) return;
    if (commands_ >= races_.commands_per_life) {
      last_crash_ = crash();
    } else if (one_in(races_.crash_one_stall_in)) {
      check_crash();
    }
  }

  void check_crash() {
    const std::unique_ptr<Machine> next = Machine::start(crash(), machine_->random());
    if (one_in(4)) next->audit();
    // What that start has revealed must outlast another cut, which leaves only the log.
    if (one_in(4)) {
      Machine::start(next->crash({.survival = 0.5, .loses_index = true}), machine_->random());
    }
  }

  Remains crash() {
    const Scheduler::NoPreemption no_preemption;
    constexpr std::array kSurvivals = {0.0, 0.0, 0.1, 0.5, 0.9};
    const Outage outage = {.is_kill = one_in(4),
                           .survival = kSurvivals[below(kSurvivals.size())],
                           .loses_index = one_in(4)};
    EventCounts& events = result_.events;
    ++events["images"];
    ++events[outage.is_kill ? "kills" : "power cuts"];
    if (commands_in_flight_ > 1 && is_cleaning()) ++events["crashes amid a cleaning and commands"];
    if (machine_->catalog().index().is_being_replaced()) ++events["crashes amid a replacement"];
    Remains remains = machine_->crash(outage);
    result_.trace = hash_bytes(remains.visible.data(), remains.visible.size(), result_.trace);
    return remains;
  }

  bool is_cleaning() const {
    const Pool& pool = *machine_->rig.pool;
    return std::ranges::any_of(pool.segments(), [&](ExtentId extent) {
      return pool.entry(extent).cleaning() != Cleaning::not_begun;
    });
  }

  const RandomRaces& races_;
  Visits& visits_;
  RaceResult& result_;
  const std::unique_ptr<Machine> machine_;
  Scheduler& scheduler_;
  const std::size_t most_stalled_;
  std::size_t stalled_ = 0;
  std::size_t commands_ = 0;
  std::size_t commands_in_flight_ = 0;
  std::size_t workers_left_ = kWorkers;
  /// Once this is taken, the threads only finish what they have begun.
  std::optional<Remains> last_crash_;
};

}  // namespace

RaceResult run_races(const RandomRaces& races, std::uint64_t seed) {
  RigOptions options = races.rig;
  options.hash_seed = seed;
  options.session_count = kWorkers;
  std::mt19937_64 random(seed);
  const auto visits = std::make_unique<Visits>();
  RaceResult result;
  Remains remains = Remains::of_new_pool(options, races.key_count);
  for (std::size_t life = 0; life < races.lives; ++life) {
    remains = Life(races, std::move(remains), random(), *visits, result).run();
  }
  Machine::start(std::move(remains), random())->audit();
  return result;
}

}  // namespace stillcached::testing
