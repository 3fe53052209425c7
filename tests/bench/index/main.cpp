/// Measures every engine beside libcuckoo and oneTBB. docs/engines.md gives the method.
///
/// Beside Google Benchmark's flags it takes --items=N, and --load-factors=FILE for the plot's data.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <chrono>
#include <ctime>
#include <fstream>
#include <iostream>
#include <map>
#include <string>

#include "core/base/share_out.h"
#include "core/index/index.h"
#include "core/item_reader.h"
#include "tests/bench/index/workloads.h"

namespace stillcached::bench {
namespace {

using Time = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

constexpr std::string_view kLibcuckoo = "libcuckoo";
constexpr std::string_view kTbb = "tbb";
/// The store's own prefetch window, so that the engines are measured as the server uses them.
constexpr std::size_t kUsualBatch = ItemReader::kMaxPrefetchedKeys;
static_assert(kUsualBatch <= kMaxBatch);

/// libcuckoo's, for each repetition.
struct PeerTimes {
  std::vector<double> seconds;
  std::vector<double> cpu_seconds;  ///< of all threads
};

double median_of(std::vector<double> values) {
  std::ranges::sort(values);
  return values[values.size() / 2];
}

class Suite {
 public:
  Suite(std::uint32_t items, const std::string& load_factor_path) : items_(items) {
    if (!load_factor_path.empty()) load_factors_.open(load_factor_path);
  }

  bool has_failed() const { return has_failed_; }

  void enlist(std::string_view subject) {
    const bool is_engine = subject != kLibcuckoo && subject != kTbb;
    for (const Workload& workload : workloads()) {
      for (const std::size_t threads : {1, 2}) {
        const std::string row = std::string(workload.name) + "/threads:" + std::to_string(threads);
        add(subject, row, [=, this](benchmark::State& state) {
          measure(state, subject, workload, row, threads, kUsualBatch);
        });
      }
      if (!is_engine || workload.make_script != search_script) continue;
      for (std::size_t batch = 1; batch <= kMaxBatch; batch *= 2) {
        add(subject, "search_hit/batch:" + std::to_string(batch),
            [=, this](benchmark::State& state) {
              measure(state, subject, workload, "search_hit/threads:1", 1, batch);
            });
      }
    }
    add(subject, "slowest_insert", [=, this](auto& state) { time_each_insert(state, subject); });
    if (is_engine) {
      add(subject, "load_factor", [=, this](auto& state) { follow_load_factor(state, subject); });
    }
  }

 private:
  template <typename Run>
  static void add(std::string_view subject, const std::string& row, const Run& run) {
    const std::string name = std::string(subject) + "/" + row;
    // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the library owns what it registers
    benchmark::RegisterBenchmark(name.c_str(), run)
        ->Iterations(1)
        ->UseManualTime()
        ->Unit(benchmark::kMillisecond);
  }

  Table& empty_table(std::string_view subject, Rehashing rehashing = Rehashing::in_background) {
    table_.reset();
    loaded_subject_ = {};
    if (subject == kLibcuckoo) return *(table_ = make_libcuckoo_table());
    if (subject == kTbb) return *(table_ = make_tbb_table());
    return *(table_ = make_engine_table(subject, items_, rehashing));
  }

  Table& table_for(std::string_view subject, Workload::Needs needs) {
    if (needs == Workload::Needs::empty_table) return empty_table(subject);
    if (loaded_subject_ != subject)
      empty_table(subject).run(load_script(items_).operations, kUsualBatch);
    table_->settle();
    loaded_subject_ = needs == Workload::Needs::loaded_table ? subject : "";
    return *table_;
  }

  void measure(benchmark::State& state, std::string_view subject, const Workload& workload,
               const std::string& row, std::size_t threads, std::size_t batch) {
    const Script script = workload.make_script(items_);
    const std::span operations(script.operations);
    Table& table = table_for(subject, workload.needs);
    std::atomic<std::uint64_t> meetings{0};
    const std::clock_t cpu_began = std::clock();
    const double seconds = time(state, [&] {
      share_out(threads, threads, [&](std::size_t part) {
        const std::size_t length = operations.size() / threads;
        meetings += table.run(operations.subspan(part * length, length), batch);
        return true;
      });
    });
    const double cpu_seconds = static_cast<double>(std::clock() - cpu_began) / CLOCKS_PER_SEC;
    if (meetings != script.meetings) {
      has_failed_ = true;
      return state.SkipWithError("the table has given wrong answers");
    }
    state.counters["per_second"] = static_cast<double>(operations.size()) / seconds;
    PeerTimes& peer = peer_times_[row];
    if (subject == kLibcuckoo) {
      peer.seconds.push_back(seconds);
      peer.cpu_seconds.push_back(cpu_seconds);
    } else if (!peer.seconds.empty()) {
      state.counters["x_libcuckoo"] = median_of(peer.seconds) / seconds;
      state.counters["x_libcuckoo_cpu"] = median_of(peer.cpu_seconds) / cpu_seconds;
    }
  }

  void time_each_insert(benchmark::State& state, std::string_view subject) {
    const Script script = load_script(items_);
    Table& table = empty_table(subject);
    Time::duration slowest{};
    time(state, [&] {
      Time::time_point began = Time::now();
      for (const Operation& operation : script.operations) {
        table.run({&operation, 1}, 1);
        const Time::time_point ended = Time::now();
        slowest = std::max(slowest, ended - std::exchange(began, ended));
      }
    });
    state.counters["slowest_ms"] = Seconds(slowest).count() * 1000;
  }

  /// As if a rehash thread always kept up. The figures are over the last two doublings of the keys.
  void follow_load_factor(benchmark::State& state, std::string_view subject) {
    const Script script = load_script(items_);
    Table& table = empty_table(subject, Rehashing::in_settle);
    const std::size_t step = std::max<std::size_t>(1, items_ / 4000);
    double peak = 0;
    std::vector<double> bytes_per_key;
    load_factors_ << subject << "\n";
    time(state, [&] {
      for (std::size_t keys = step; keys <= items_; keys += step) {
        table.run(std::span(script.operations).subspan(keys - step, step), kUsualBatch);
        const double load = static_cast<double>(keys) / static_cast<double>(table.slot_count());
        table.settle();
        if (keys / step % 10 == 0) load_factors_ << keys << " " << load << "\n";
        if (keys < items_ / 4) continue;
        peak = std::max(peak, load);
        bytes_per_key.push_back(static_cast<double>(table.index_bytes()) /
                                static_cast<double>(keys));
      }
    });
    load_factors_ << "\n\n";
    state.counters["peak_load"] = peak;
    state.counters["least_bytes_per_key"] = std::ranges::min(bytes_per_key);
    state.counters["most_bytes_per_key"] = std::ranges::max(bytes_per_key);
  }

  template <typename Work>
  static double time(benchmark::State& state, Work work) {
    double seconds = 0;
    while (state.KeepRunning()) {
      const Time::time_point began = Time::now();
      work();
      seconds = Seconds(Time::now() - began).count();
      state.SetIterationTime(seconds);
    }
    return seconds;
  }

  const std::uint32_t items_;
  std::ofstream load_factors_;
  std::unique_ptr<Table> table_;
  std::string_view loaded_subject_;
  std::map<std::string, PeerTimes> peer_times_;  ///< by row
  bool has_failed_ = false;
};

int run(std::span<char*> flags) {
  std::uint64_t items = 16'000'000;
  std::string load_factor_path;
  for (const std::string_view flag : flags) {
    const std::string value(flag.substr(flag.find('=') + 1));
    if (flag.starts_with("--load-factors=")) {
      load_factor_path = value;
    } else {
      items = flag.starts_with("--items=") ? std::strtoull(value.c_str(), nullptr, 10) : 0;
    }
    if (items < 1000 || items > 1'000'000'000) {
      std::cerr << "index_bench: takes --items=N (from a thousand to a billion), "
                   "--load-factors=FILE and Google Benchmark's flags, not "
                << flag << "\n";
      return 64;
    }
  }
  Suite suite(static_cast<std::uint32_t>(items / 2 * 2), load_factor_path);
  suite.enlist(kLibcuckoo);
  for (const std::string_view engine : Index::kNames) suite.enlist(engine);
  suite.enlist(kTbb);
  benchmark::RunSpecifiedBenchmarks();
  return suite.has_failed() ? 1 : 0;
}

}  // namespace
}  // namespace stillcached::bench

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  return stillcached::bench::run(std::span(argv, argc).subspan(1));
}
