#include "client/bench/bench.h"

#include <sys/epoll.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <limits>
#include <span>
#include <stdexcept>
#include <system_error>
#include <vector>

#include <fmt/core.h>

#include "client/base/descriptor.h"
#include "client/bench/connection.h"

namespace stillcached::client {
namespace {

using namespace std::chrono_literals;
using Clock = BenchConnection::Clock;

int checked(int result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

/// The load generator's main loop. It opens a workload's connections and keeps one round in flight
/// on each. It polls them with its own epoll set, for the reason that PolledSocket gives.
class Generator {
 public:
  Generator(const Endpoint& server, const Workload& workload)
      : spins_(workload.spins),
        planner_(workload),
        epoll_(checked(epoll_create1(EPOLL_CLOEXEC), "epoll_create1")) {
    // The lists hold pointers to the connections, which therefore must not move.
    connections_.reserve(workload.connections);
    sending_.reserve(workload.connections);
    while (connections_.size() < workload.connections) {
      BenchConnection& connection = connections_.emplace_back(server, workload);
      epoll_event event = {.events = EPOLLIN, .data = {.ptr = &connection}};
      checked(epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, connection.descriptor(), &event), "epoll_ctl");
    }
  }

  /// Returns once every request that was sent has been answered.
  Results run(const RunLength& length) {
    Results results;
    operations_left_ = length.operations.value_or(std::numeric_limits<std::uint64_t>::max());
    const Clock::time_point start = Clock::now();
    Clock::time_point next_timeout_check = start;
    for (BenchConnection& connection : connections_) start_round(connection);

    while (rounds_in_flight_ > 0) {
      send_pending();
      for (const epoll_event& event : poll()) {
        auto& connection = *static_cast<BenchConnection*>(event.data.ptr);
        if (!connection.receive(results)) continue;
        --rounds_in_flight_;
        start_round(connection);
      }
      const Clock::time_point now = Clock::now();
      results.elapsed = now - start;
      if (length.seconds && results.elapsed.count() >= *length.seconds) operations_left_ = 0;
      if (now < next_timeout_check) continue;
      for (const BenchConnection& connection : connections_) connection.check_timeout(now);
      next_timeout_check = now + 10ms;
    }
    return results;
  }

 private:
  void start_round(BenchConnection& connection) {
    if (!connection.start_round(planner_, operations_left_)) return;
    ++rounds_in_flight_;
    if (connection.has_unsent()) sending_.push_back(&connection);
  }

  void send_pending() {
    for (BenchConnection* connection : sending_) connection->send_pending();
    std::erase_if(sending_, [](const BenchConnection* sender) { return !sender->has_unsent(); });
  }

  std::span<const epoll_event> poll() {
    constexpr int kSleepMilliseconds = 10;
    const int timeout = spins_ || !sending_.empty() ? 0 : kSleepMilliseconds;
    const int ready =
        epoll_wait(epoll_.get(), events_.data(), static_cast<int>(events_.size()), timeout);
    if (ready < 0 && errno == EINTR) return {};
    return std::span(events_).first(checked(ready, "epoll_wait"));
  }

  const bool spins_;
  RoundPlanner planner_;
  Descriptor epoll_;
  std::vector<BenchConnection> connections_;
  std::vector<BenchConnection*> sending_;
  std::array<epoll_event, 64> events_{};
  std::uint64_t operations_left_ = 0;
  std::size_t rounds_in_flight_ = 0;
};

/// Returns the workload of --load, which sets each key once in pipelines of about 32 KiB.
Workload preload_workload(Workload workload) {
  constexpr std::size_t kRoundBytes = std::size_t{32} << 10;
  workload.connections = std::min<std::size_t>(workload.connections, 4);
  workload.pipeline_depth = 1 + kRoundBytes / (workload.key_bytes + workload.value_bytes + 32);
  workload.keys_per_get = 1;
  workload.set_share = 1;
  workload.set_after_miss = false;
  workload.distribution = KeyDistribution::sequential;
  return workload;
}

}  // namespace

Results run_bench(const Endpoint& server, const BenchOptions& options) {
  const Workload& workload = options.workload;
  if (workload.protocol == BenchProtocol::resp && server.login) {
    throw std::invalid_argument("--resp cannot log in; use a server that needs no password");
  }
  if (BenchConnection::buffer_bytes(workload) > kMaxBenchBufferBytes / workload.connections) {
    throw std::invalid_argument(
        fmt::format("this load needs more than {} GiB of buffers; lower --connections, --pipeline, "
                    "--keys-per-get or --value-bytes",
                    kMaxBenchBufferBytes >> 30));
  }
  if (options.load)
    Generator(server, preload_workload(workload)).run({.operations = workload.key_count});
  Generator generator(server, workload);
  generator.run({.operations = options.warm_up_operations});
  return generator.run(options.length);
}

}  // namespace stillcached::client
