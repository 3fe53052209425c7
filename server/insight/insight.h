/// What the server learns about its traffic, to answer the questions of whoever is on call:
/// `stats hot`, `usage`, `misses`, `sizing` and `slow`. It is always on. It sees only samples of
/// the requests, so that it costs little, and its memory is bounded. docs/insight.md has the
/// methods.
#pragma once

#include <utility>

#include "server/config/options.h"
#include "server/insight/hot_keys.h"
#include "server/insight/largest_writes.h"
#include "server/insight/miss_causes.h"
#include "server/insight/sizing.h"
#include "server/insight/slow_log.h"

namespace stillcached::insight {

/// Shared by all workers, which feed it through their RequestObservers. Thread-safe. Its times are
/// those of the system's clock.
struct Insight {
  Insight(const Options& options, Sizing::GetCounter count_gets, UnixTime now)
      : hot_keys(now),
        largest_writes(now),
        misses(now),
        sizing(std::move(count_gets), options.worker_threads, now),
        slow_log(options.slow_threshold) {}

  /// For `stats reset`.
  void clear(UnixTime now) {
    hot_keys.clear(now);
    misses.clear(now);
    sizing.clear_counts(now);
    slow_log.clear();
  }

  HotKeys hot_keys;
  LargestWrites largest_writes;
  MissCauses misses;
  Sizing sizing;
  SlowLog slow_log;
};

}  // namespace stillcached::insight
