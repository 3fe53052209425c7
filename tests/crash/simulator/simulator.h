/// Runs a store behind a recording flush seam, and crashes it at its fences and syncs.
///
/// A *life* is one process on one pool: it recovers what a crash has left, is held to the history,
/// and works. The main line of lives runs the workload, and each ends in a crash that the next
/// starts from. On the way, a fence or a sync may fork off a crash whose life is only checked, and
/// is itself crashed: in its recovery, and after it.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <random>
#include <tuple>

#include "tests/crash/simulator/event_counts.h"
#include "tests/crash/simulator/medium.h"
#include "tests/crash/simulator/workload.h"

namespace stillcached::testing {

struct Simulation {
  RigOptions rig;
  WorkloadShape shape;
  std::size_t commands = 0;
  std::size_t lives = 0;
  /// The n-th call from one place is forked at with the chance `eagerness` / n, so that rare places
  /// get their share.
  double eagerness = 0.3;
  /// In each life, this many calls in a row are all forked at.
  std::size_t unbroken_run = 0;
  /// Those that it accepts do nothing, as if the code had left them out.
  std::function<bool(const Call&, const Pool&)> sabotage = {};
};

class Simulator {
 public:
  Simulator(Simulation simulation, std::uint64_t seed)
      : simulation_(std::move(simulation)), random_(seed) {
    simulation_.rig.hash_seed = seed;
    simulation_.rig.session_count = 2;
  }

  /// Throws a Violation, or whatever a recovery throws.
  EventCounts run() {
    ManualClock clock;
    const StoreRig blank(StoreRig::NotOpened{}, simulation_.rig, clock, {});
    const std::vector<std::byte> image(blank.image().begin(), blank.image().end());
    const bool may_evict = simulation_.rig.when_full == WhenFull::evict;
    auto crash =
        std::make_unique<Crash>(image, image, History(simulation_.shape.key_count, may_evict));
    for (std::size_t life = 0; life < simulation_.lives; ++life) {
      crash = Life(*this, std::move(*crash), 0).work(simulation_.commands / simulation_.lives);
    }
    return events_;
  }

 private:
  /// All that is left after a crash.
  struct Crash {
    Crash(std::vector<std::byte> seen, std::vector<std::byte> kept, History told)
        : visible(std::move(seen)), durable(std::move(kept)), history(std::move(told)) {}

    std::vector<std::byte> visible;
    std::vector<std::byte> durable;  ///< less than is visible, if only the process died
    History history;
    std::uint64_t token = 0;
    UnixTime true_time = ManualClock::kStart;
    UnixTime system_time = ManualClock::kStart;
  };

  class Life {
   public:
    Life(Simulator& simulator, Crash crash, int depth)
        : simulator_(simulator),
          simulation_(simulator.simulation_),
          random_(simulator.random_()),
          depth_(depth),
          history_(std::move(crash.history)),
          born_(crash.true_time),
          rig_(StoreRig::NotOpened{}, simulation_.rig, clock_, crash.visible),
          medium_(simulation_.rig.method, rig_.image(), crash.durable) {
      clock_.step_to(crash.system_time);
      rig_.token = crash.token;
      rig_.persistence.observer = [this](const Call& call) { observe(call); };
      recover();
    }

    /// For the main line.
    std::unique_ptr<Crash> work(std::size_t commands) {
      const std::size_t run_start = below(commands);
      const std::size_t clean_stop = below(4) == 0 ? commands : SIZE_MAX;
      for (std::size_t command = 0; !last_crash_ && command < clean_stop; ++command) {
        if (command == run_start) calls_left_in_run_ = simulation_.unbroken_run;
        if (command == commands) calls_until_last_crash_ = 1 + below(is_on_disk() ? 4 : 200);
        run_command();
      }
      note_progress();
      if (last_crash_) return std::move(last_crash_);
      workload_.reset();
      calls_left_in_run_ = simulation_.unbroken_run;
      rig_.store->close();
      ++simulator_.events_["clean stops"];
      return std::make_unique<Crash>(crash());
    }

   private:
    static constexpr int kMostDepth = 3;

    bool is_on_disk() const { return simulation_.rig.method == Method::syncs; }
    std::size_t below(std::size_t bound) { return random_() % bound; }
    UnixTime true_time() const { return born_ + clock_.elapsed_seconds(); }

    void recover() {
      // A change of engine now and then, which the next life undoes.
      if (depth_ > 0 && below(16) == 0)
        rig_.options.engine = Index::kNames[below(Index::kNames.size())];
      const PoolRoot& root = rig_.pool->root();
      const bool must_resume = rig_.has_index_in_pool() && root.index_state != IndexState::absent &&
                               root.continuity_token == rig_.token &&
                               engine_of(root) == rig_.options.engine;
      rig_.reopen();
      const StartKind kind = rig_.store->start_kind();
      const bool has_resumed =
          kind == StartKind::after_crash || kind == StartKind::after_clean_stop;
      if (must_resume && !has_resumed) throw Violation("the index has not survived");
      if (rig_.store->catalog().clock().now() > true_time())
        throw Violation("the time has run ahead");
      ++simulator_.events_[has_resumed ? "resumed" : "rebuilt"];

      workload_.emplace(rig_, born_, history_, simulation_.shape, random_);
      workload_->read_all();
      is_recovering_ = false;
    }

    /// For a life that was forked off.
    void check() {
      // What this life has revealed must outlast the next cut too.
      if (depth_ < kMostDepth && below(4) == 0) {
        for (std::size_t left = below(100); left > 0; --left) run_command();
        if (is_on_disk() && below(2) == 0) workload_->sync();
        fork();
      }
      const std::vector<std::string> faults = rig_.faults();
      if (!faults.empty()) throw Violation(faults.front());
      note_progress();
    }

    void run_command() {
      workload_->run_command();
      if (below(64) == 0) rig_.keep_house();
      if (below(300) == 0) clock_.advance(1);
      if (!is_on_disk()) return;
      // A disk sees no fences, so these are the other moments for a crash.
      if (below(16) == 0) reach({Call::Type::fence, FlushKind::record, 0, true});
      if (below(200) == 0) medium_.write_back(random_(), 0.3);
      if (below(simulation_.rig.durability == Durability::always ? 30 : 400) == 0)
        workload_->sync();
    }

    void note_progress() {
      require_no_damage(*rig_.store);
      if (depth_ == 0) add_progress(*rig_.store, simulator_.events_);
    }

    /// Tells the places in the code apart well enough: by what was last flushed, and how much.
    using CallSite = std::tuple<Call::Type, FlushKind, int, bool>;

    void observe(const Call& call) {
      if (call.type == Call::Type::flush) last_flush_ = call;
      const Call& subject = call.type == Call::Type::sync ? call : last_flush_;
      const bool is_metadata =
          subject.address < rig_.pool->at(rig_.pool->start_of(rig_.pool->first_extent()));
      if (call.type != Call::Type::flush) {
        reach({call.type, subject.kind, std::bit_width(subject.bytes) / 3, is_metadata});
      }
      if (simulation_.sabotage && simulation_.sabotage(call, *rig_.pool)) return;
      medium_.record(call);
    }

    void reach(const CallSite& site) {
      if (last_crash_) return;
      const bool is_last_call = calls_until_last_crash_ == 1;
      if (calls_until_last_crash_ > 0) --calls_until_last_crash_;
      if (is_last_call) {
        last_crash_ = std::make_unique<Crash>(crash());
        return;
      }
      const bool is_in_run = calls_left_in_run_ > 0;
      calls_left_in_run_ -= is_in_run ? 1 : 0;
      const std::size_t count = ++simulator_.calls_[{site, depth_, is_recovering_}];
      std::bernoulli_distribution picks(
          std::min(1.0, simulation_.eagerness / static_cast<double>(count)));
      if (is_in_run || (depth_ < kMostDepth && picks(random_))) fork();
    }

    void fork() {
      if (is_recovering_) ++simulator_.events_["crashes in recovery"];
      Life(simulator_, crash(), depth_ + 1).check();
    }

    Crash crash() {
      constexpr std::array kSurvivals = {0.0, 0.1, 0.5, 0.5, 0.9};
      const bool is_kill = below(4) == 0;
      ++simulator_.events_["images"];
      ++simulator_.events_[is_kill ? "kills" : "power cuts"];
      const double survival = is_kill ? 0 : kSurvivals[below(kSurvivals.size())];
      const std::vector<std::byte> durable = medium_.cut(random_(), survival);
      Crash left(is_kill ? std::vector(rig_.image().begin(), rig_.image().end()) : durable, durable,
                 history_);
      is_kill ? left.history.kill() : left.history.cut_power();
      // On DAX, only a copy of the pool has another token.
      const bool loses_index = !is_kill && (is_on_disk() || below(8) == 0);
      left.token = loses_index ? random_() : rig_.token;
      const auto outage = static_cast<UnixTime>(below(3));
      left.true_time = true_time() + outage;
      left.system_time = clock_.now() + outage - (below(8) == 0 ? 30 : 0);
      return left;
    }

    Simulator& simulator_;
    const Simulation& simulation_;
    std::mt19937_64 random_;
    const int depth_;
    History history_;
    const UnixTime born_;
    ManualClock clock_;
    StoreRig rig_;
    SimulatedMedium medium_;
    std::optional<Workload> workload_;
    bool is_recovering_ = true;
    Call last_flush_ = {Call::Type::flush};
    std::size_t calls_left_in_run_ = 0;
    std::size_t calls_until_last_crash_ = 0;
    std::unique_ptr<Crash> last_crash_;

    friend class Simulator;
  };

  Simulation simulation_;
  std::mt19937_64 random_;
  std::map<std::tuple<Life::CallSite, int, bool>, std::size_t> calls_;
  EventCounts events_;
};

}  // namespace stillcached::testing
