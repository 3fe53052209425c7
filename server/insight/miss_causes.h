#pragma once

#include <array>
#include <cstddef>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "core/batch.h"
#include "protocol/response.h"
#include "server/insight/key_selection.h"
#include "server/insight/key_summary.h"
#include "server/insight/prefix_table.h"
#include "server/insight/sliding_window.h"

namespace stillcached::insight {

/// Estimates why gets have missed in the last five minutes, by prefix. Thread-safe.
///
/// The store can explain only the misses of a sample of its keys. So a prefix's number of misses
/// comes from all its keys, and their shares from the keys in that sample. A key that misses very
/// often is no part of that: it neither stands for others, nor do they stand for it.
class MissCauses {
 public:
  /// A key without a Removal, then those in their order, and last the misses without an answer.
  static constexpr std::array<std::string_view, 6> kNames = {"never_stored", "expired", "evicted",
                                                             "deleted",      "flushed", "unknown"};
  using ByCause = Counts<kNames.size()>;

  explicit MissCauses(UnixTime now) : window_(now) {}

  /// Counts a miss that stands for `weight` like it. `remembered` are the keys of which the store
  /// would know a removal.
  void add(const Key& key, SpatialSample remembered, std::optional<Removal> removal, double weight,
           UnixTime now);
  void clear(UnixTime now);

  std::vector<protocol::Statistic> report(const KeySelection& keys, UnixTime now) const;
  /// All zero if there was no miss.
  ByCause shares(UnixTime now) const;

 private:
  /// All misses, and then the evidence for each cause that is known.
  using Summary = KeySummary<kNames.size()>;
  /// The same for a prefix's ordinary keys, and then its frequent keys' misses by cause.
  using Table = PrefixTable<2 * kNames.size()>;

  struct Slice {
    Summary keys;
    bool remembers_all = true;
  };
  struct ByPrefix {
    Table table;
    bool is_exact = true;
  };

  ByPrefix sum_by_prefix(const KeySelection& keys, UnixTime now) const;
  static ByCause causes_of(const Table::Row& row);

  mutable std::mutex mutex_;
  SlidingWindow<Slice, 5, 60> window_;
};

}  // namespace stillcached::insight
