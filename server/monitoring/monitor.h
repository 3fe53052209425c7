#pragma once

#include <atomic>
#include <deque>

#include "core/base/clock.h"
#include "server/config/options.h"
#include "server/insight/insight.h"
#include "server/monitoring/connection_table.h"
#include "server/monitoring/counters.h"
#include "server/monitoring/flush_log.h"
#include "server/monitoring/logging.h"
#include "server/monitoring/pool_file_state.h"
#include "server/monitoring/prefix_statistics.h"
#include "server/monitoring/replication_report.h"
#include "server/monitoring/watchers.h"

namespace stillcached {

/// Holds the counters, tables and queues in which the server records its activity, for `stats`,
/// `watch` and --metrics. Thread-safe; see each member for who may write it.
struct Monitor {
  Monitor(const Options& options, const Clock& time)
      : clock(time),
        workers(options.worker_threads),
        watchers(options.limits.watcher_bytes),
        prefixes(options.prefix_delimiter),
        insight(options, [this] { return count_gets(); }, time.now()) {}

  /// Whether a watcher, `stats detail` or the server's log wants to be told of each request.
  bool is_tracing() const {
    return watchers.wants_any() || prefixes.is_on() || logging::logs_traffic();
  }

  /// Touches count too, since some clients read with `gat`.
  insight::Sizing::Gets count_gets() const {
    insight::Sizing::Gets gets;
    for (const WorkerCounters& worker : workers) {
      const std::uint64_t misses = worker.get.misses.value() + worker.touch.misses.value();
      gets.total += worker.get.hits.value() + worker.touch.hits.value() + misses;
      gets.misses += misses + worker.gets_that_created.value();
    }
    return gets;
  }

  const Clock& clock;
  std::deque<WorkerCounters> workers;
  NetworkCounters network;
  ConnectionTable connections;
  Watchers watchers;
  PrefixStatistics prefixes;
  insight::Insight insight;
  ReplicationReport replication;
  FlushLog full_flushes;
  FlushLog prefix_flushes;
  std::atomic<UnixTime> last_flush_deadline{0};
  std::atomic<PoolFileState> pool_file{PoolFileState::none};  ///< written by the PoolFileWatch
};

}  // namespace stillcached
