#pragma once

#include <cstddef>
#include <mutex>
#include <vector>

#include "core/batch.h"
#include "protocol/response.h"
#include "server/insight/key_selection.h"
#include "server/insight/key_summary.h"
#include "server/insight/sliding_window.h"

namespace stillcached::insight {

/// Finds the keys with the most requests, and the most bytes, in the last minute. Thread-safe.
class HotKeys {
 public:
  /// Of each of the two rankings.
  static constexpr std::size_t kMostRows = 50;

  struct Use {
    std::size_t value_bytes = 0;  ///< sent or stored
    bool is_miss = false;
    bool is_write = false;
  };
  struct Shares {
    double of_requests = 0;
    double of_bytes = 0;
  };

  explicit HotKeys(UnixTime now) : window_(now) {}

  /// Counts a request that stands for `weight` like it.
  void add(const Key& key, const Use& use, double weight, UnixTime now);
  void clear(UnixTime now);

  std::vector<protocol::Statistic> report(const KeySelection& keys, UnixTime now) const;
  /// The largest shares that a single key has.
  Shares largest_shares(UnixTime now) const;

 private:
  enum Field { requests, bytes, misses, writes, field_count };
  using Summary = KeySummary<field_count>;

  struct Ranking {
    std::vector<Summary::Entry> keys;
    Counts<field_count> totals = {};
    bool is_exact = true;
  };
  UnixTime seconds(UnixTime now) const;
  Ranking rank(const KeySelection& keys, UnixTime now) const;

  mutable std::mutex mutex_;
  SlidingWindow<Summary, 6, 10> window_;
};

}  // namespace stillcached::insight
