// Serves requests in process, with no socket: what each dialect costs, and what a second worker
// adds. usage: pipeline_bench [ITEMS]

#include <sched.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <deque>
#include <span>
#include <thread>

#include <fmt/core.h>

#include "core/housekeeping.h"
#include "core/pool/memory_pool.h"
#include "protocol/words.h"
#include "server/commands/pipeline.h"
#include "tests/bench/pipeline/scripts.h"

namespace stillcached::bench {
namespace {

using protocol::Dialect;

constexpr std::size_t kWorkers = 2;
constexpr std::size_t kConnections = 16;
constexpr std::size_t kRuns = 15;

/// Those of the other dialects are compared with the last text one before them.
constexpr std::array<Shape, 9> kShapes = {{{"`mget32`", Dialect::text, 0, true},
                                           {"`pipe32`", Dialect::text, 0.1},
                                           {"`write32`", Dialect::text, 0.5},
                                           {"`get`", Dialect::text, 0},
                                           {"`mg`", Dialect::meta, 0},
                                           {"binary get", Dialect::binary, 0},
                                           {"`set`", Dialect::text, 1},
                                           {"`ms`", Dialect::meta, 1},
                                           {"binary set", Dialect::binary, 1}}};

void play(Pipeline& pipeline, const Options& options, std::span<const Round> rounds) {
  std::deque<Conversation> conversations;
  while (conversations.size() < kConnections) {
    conversations.emplace_back(protocol::Framing::either, options);
  }
  std::vector<Conversation*> busy;
  for (; !rounds.empty(); rounds = rounds.subspan(std::min(rounds.size(), kConnections))) {
    const std::size_t count = std::min(rounds.size(), kConnections);
    for (std::size_t number = 0; number < count; ++number) {
      conversations[number].input.append(rounds[number].requests);
      busy.push_back(&conversations[number]);
    }
    while (!busy.empty()) {
      pipeline.run_batch(busy);
      std::erase_if(busy, [](const Conversation* one) { return one->input.empty(); });
      if (!busy.empty()) std::this_thread::yield();
    }
    for (std::size_t number = 0; number < count; ++number) {
      protocol::ByteBuffer& output = conversations[number].output;
      CHECK(output.size() == rounds[number].reply_bytes);
      output.consume(output.size());
    }
  }
}

/// The scheduler may leave two new threads on one core for as long as a run lasts.
void keep_to_core(std::size_t ordinal) {
  cpu_set_t cores;
  CHECK(sched_getaffinity(0, sizeof(cores), &cores) == 0);
  const std::size_t wanted = ordinal % CPU_COUNT(&cores);
  for (std::size_t core = 0, seen = 0; core < CPU_SETSIZE; ++core) {
    if (CPU_ISSET(core, &cores) && seen++ != wanted) CPU_CLR(core, &cores);
  }
  CHECK(sched_setaffinity(0, sizeof(cores), &cores) == 0);
}

/// A server without sockets, whose pool is in memory.
class Server {
 public:
  explicit Server(std::uint32_t items) : memory_(PoolGeometry::for_budget(items * 256ULL)) {
    // Or the server that has been written to less would be the one to take page faults.
    const std::span<std::byte> pool = memory_.memory().mapping;
    madvise(pool.data(), pool.size(), MADV_POPULATE_WRITE);
    monitor_.insight.sizing.start(store_.shape(), clock_.now());
    for (WorkerCounters& counters : monitor_.workers) pipelines_.emplace_back(services_, counters);
    play(pipelines_[0], options_, loading_script(items));
  }

  void serve(std::size_t worker, std::span<const Round> rounds) {
    play(pipelines_[worker], options_, rounds);
  }

 private:
  static Options with_workers() {
    Options options;
    options.worker_threads = kWorkers;
    return options;
  }

  const Options options_ = with_workers();
  const SystemClock clock_{};
  const MemoryPool memory_;
  Persistence none_;
  const Pool pool_{memory_.memory(), none_};
  Store store_{pool_, clock_, {.start = {}, .serving = {.session_count = kWorkers}}};
  const Housekeeping housekeeping_{store_, 1, [](const std::exception& why) { die(why.what()); }};
  Monitor monitor_{options_, clock_};
  Statistics statistics_{store_, Medium::unnamed, monitor_, options_};
  Credentials credentials_{options_};
  const Services services_{options_, store_, monitor_, statistics_, credentials_};
  std::deque<Pipeline> pipelines_;
};

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return values[values.size() / 2];
}

/// Each of `servers` has one worker run, on a share of `rounds`. They may all be the same server.
double nanoseconds_per_key(std::initializer_list<Server*> servers, std::span<const Round> rounds) {
  const std::size_t share = rounds.size() / servers.size();
  const auto start = std::chrono::steady_clock::now();
  {
    std::vector<std::jthread> threads;
    threads.reserve(servers.size());
    for (Server* server : servers) {
      threads.emplace_back([=, worker = threads.size()] {
        keep_to_core(worker);
        server->serve(worker, rounds.subspan(worker * share, share));
      });
    }
  }
  const std::chrono::duration<double, std::nano> taken = std::chrono::steady_clock::now() - start;
  return taken.count() / static_cast<double>(rounds.size() * kKeysPerRound);
}

void measure(std::uint32_t items) {
  Server server(items);
  // Two servers share nothing, and so show what a second core is worth on this machine just now.
  Server other(items);
  const std::size_t rounds = items / 1000 + 1;
  struct Samples {
    std::vector<double> alone, to_text, speed_up, to_apart;
  };
  std::array<Samples, kShapes.size()> samples;
  // The shapes take turns, so that the machine's moods hit all alike.
  for (std::size_t run = 0; run < kRuns; ++run) {
    double text = 0;
    for (std::size_t number = 0; number < kShapes.size(); ++number) {
      const Script script =
          random_script(kShapes[number], items, 5 * rounds, run * kShapes.size() + number);
      const std::span<const Round> all(script);
      const double alone = nanoseconds_per_key({&server}, all.first(rounds));
      const double together =
          nanoseconds_per_key({&server, &server}, all.subspan(rounds, 2 * rounds));
      const double apart = nanoseconds_per_key({&server, &other}, all.last(2 * rounds));
      if (kShapes[number].dialect == Dialect::text) text = alone;
      samples[number].alone.push_back(alone);
      samples[number].to_text.push_back(alone / text);
      samples[number].speed_up.push_back(alone / together);
      samples[number].to_apart.push_back(apart / together);
    }
  }
  fmt::print(
      "| Requests | ns a key | Cost, to the text twin | Two workers, to one | To two servers |\n");
  fmt::print("|---|---|---|---|---|\n");
  for (std::size_t number = 0; number < kShapes.size(); ++number) {
    const auto& [alone, to_text, speed_up, to_apart] = samples[number];
    const bool is_text = kShapes[number].dialect == Dialect::text;
    fmt::print("| {} | {:.0f} | {} | {:.2f}x | {:.2f}x |\n", kShapes[number].name, median(alone),
               is_text ? "" : fmt::format("{:.2f}x", median(to_text)), median(speed_up),
               median(to_apart));
  }
}

}  // namespace
}  // namespace stillcached::bench

int main(int argc, char** argv) try {
  const auto items =
      stillcached::protocol::parse_number<std::uint32_t>(argc > 1 ? argv[1] : "4000000");
  if (!items || *items == 0) throw std::invalid_argument("usage: pipeline_bench [ITEMS]");
  stillcached::bench::measure(*items);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
