#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <string_view>
#include <vector>

#include "core/base/counter.h"
#include "core/pool/medium.h"
#include "core/store.h"
#include "protocol/response.h"
#include "server/options.h"

namespace stillcached {

struct HitsAndMisses {
  Counter hits;
  Counter misses;

  void count(bool is_hit) { (is_hit ? hits : misses).add(); }
};

/// One worker's, so that requests share no counter. The names are those of memcached's `stats`.
struct alignas(kCacheLineBytes) WorkerCounters {
  HitsAndMisses get, touch, remove, incr, decr, cas;
  Counter cas_badval;
  Counter cmd_set;
  Counter cmd_flush;
  Counter total_items;
  Counter store_too_large;
  Counter store_no_memory;
  Counter bytes_read;
  Counter bytes_written;
  Counter conn_yields;
  Counter write_waits;  ///< tries at a write that had to wait for space
};

struct ConnectionCounters {
  std::atomic<std::size_t> open{0};
  Counter accepted;
  Counter rejected;
  Counter accept_pauses;
};

/// Holds the server's counters, and answers `stats`. Thread-safe.
class Statistics {
 public:
  Statistics(Store& store, Medium medium, const Options& options)
      : store_(store), medium_(medium), options_(options), workers_(options.worker_threads) {}

  WorkerCounters& worker(std::size_t number) { return workers_[number]; }
  ConnectionCounters& connections() { return connections_; }

  /// Nothing if there is no such group. The general one has no name.
  std::optional<std::vector<protocol::Statistic>> report(std::string_view group) const;

 private:
  std::vector<protocol::Statistic> general() const;
  std::vector<protocol::Statistic> index() const;
  std::vector<protocol::Statistic> pool() const;

  template <typename... Members>
  std::uint64_t total(Members... members) const {
    std::uint64_t sum = 0;
    for (const WorkerCounters& counters : workers_) sum += (counters.*....*members).value();
    return sum;
  }

  Store& store_;
  const Medium medium_;
  const Options& options_;
  const std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  std::deque<WorkerCounters> workers_;
  ConnectionCounters connections_;
};

std::string_view name_of(Medium medium);
std::string_view name_of(StartKind kind);

}  // namespace stillcached
