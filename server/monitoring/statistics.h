#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "core/pool/medium.h"
#include "core/store.h"
#include "protocol/request.h"
#include "server/monitoring/monitor.h"
#include "server/monitoring/report.h"

namespace stillcached {

/// Lines of `stats` by their group and name.
using Totals = std::map<protocol::StatsGroup, std::map<std::string, std::string, std::less<>>>;

/// Answers `stats`. Thread-safe.
class Statistics {
 public:
  Statistics(Store& store, Medium medium, Monitor& monitor, const Options& options)
      : store_(store), medium_(medium), monitor_(monitor), options_(options) {}

  /// Requires that the calling thread is inside a batch. For `sizes` it only reports that the
  /// feature is disabled; when it is enabled, a KeyScan answers instead. It knows nothing of the
  /// groups of server/insight.
  std::vector<protocol::Statistic> report(protocol::StatsGroup group) const;

  /// Returns the figures since the server started, regardless of `stats reset`. It is for threads
  /// outside any batch, and returns nothing while the index is being rebuilt.
  std::optional<Totals> totals() const;

  /// Implements `stats reset`: restarts memcached's counters from zero. The counters of `stats
  /// index` and `stats pool` are not reset.
  void reset();

 private:
  std::vector<protocol::Statistic> report_since(const Report::Counts& start,
                                                protocol::StatsGroup group,
                                                const StoreStats& store) const;
  void add_process(Report& report) const;
  void add_store_settings(const StoreStats& store, Report& report) const;
  void add_network(Report& report) const;
  void add_commands(Report& report) const;
  void add_contents(const StoreStats& store, Report& report) const;
  void add_items(const StoreStats& store, Report& report) const;
  void add_slabs(const StoreStats& store, Report& report) const;
  void add_connections(Report& report) const;
  void add_index(const StoreStats& store, Report& report) const;
  void add_pool(const StoreStats& store, Report& report) const;

  std::uint64_t total_stores() const;

  template <typename... Members>
  std::uint64_t total(Members... members) const {
    std::uint64_t sum = 0;
    for (const WorkerCounters& counters : monitor_.workers) sum += (counters.*....*members).value();
    return sum;
  }

  std::uint64_t total_now(std::atomic<std::size_t> WorkerCounters::* gauge) const {
    std::uint64_t sum = 0;
    for (const WorkerCounters& counters : monitor_.workers) sum += counters.*gauge;
    return sum;
  }

  Store& store_;
  const Medium medium_;
  Monitor& monitor_;
  const Options& options_;
  const std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  const UnixTime started_at_ = monitor_.clock.now();
  mutable std::mutex mutex_;
  Report::Counts at_reset_;
};

}  // namespace stillcached
