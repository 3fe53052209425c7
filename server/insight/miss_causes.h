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
#include "server/insight/sliding_window.h"

namespace stillcached::insight {

/// Estimates why gets have missed in the last five minutes, by prefix. Thread-safe.
///
/// The store can explain only the misses of a sample of its keys. So a prefix's number of misses
/// comes from all its keys, and their shares from the keys in that sample.
class MissCauses {
 public:
  /// A key without a Removal, and then those in their order.
  static constexpr std::array<std::string_view, 5> kNames = {"never_stored", "expired", "evicted",
                                                             "deleted", "flushed"};
  using ByCause = Counts<kNames.size()>;

  explicit MissCauses(UnixTime now) : window_(now) {}

  /// Counts a miss that stands for `weight` like it. `removal` means something only if the key is
  /// among the `remembered`.
  void add(const Key& key, SpatialSample remembered, std::optional<Removal> removal, double weight,
           UnixTime now);
  void clear(UnixTime now);

  std::vector<protocol::Statistic> report(const KeySelection& keys, UnixTime now) const;
  /// Since the server started.
  ByCause totals() const;

 private:
  /// All misses, and then the explained ones by cause.
  static constexpr std::size_t kFields = 1 + kNames.size();
  struct Slice {
    KeySummary<kFields> keys;
    bool remembers_all = true;
  };

  mutable std::mutex mutex_;
  SlidingWindow<Slice, 5, 60> window_;
  ByCause totals_ = {};
};

}  // namespace stillcached::insight
