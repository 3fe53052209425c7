#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "core/batch.h"
#include "server/insight/key_selection.h"
#include "server/insight/largest_writes.h"
#include "server/insight/prefix_table.h"

namespace stillcached::insight {

/// The progress of one `stats usage`. It goes through the whole index, a bounded part in each
/// batch, but reads only a sample of the records. Not thread-safe.
///
/// The start of the index alone would be no fair sample: with clevel it holds the oldest keys.
class UsageSurvey {
 public:
  /// A store with fewer items and pieces is counted exactly.
  static constexpr std::size_t kMostRecordsRead = std::size_t{1} << 18;

  /// `large_keys` are looked up too, as candidates for the largest items.
  UsageSurvey(KeySelection keys, const StoreStats& store, std::vector<std::string> large_keys);

  /// Does the next part, and returns whether the survey is complete.
  bool advance(Batch& batch);
  std::vector<protocol::Statistic> report(UnixTime now) const;

 private:
  enum Field { bytes, items, ttl_minute, ttl_hour, ttl_day, ttl_longer, ttl_never, field_count };

  static Field ttl_field_of(UnixTime expiry, UnixTime now);
  void count(Batch& batch, const Key& key, const Item& item, std::size_t piece_bytes);

  const KeySelection keys_;
  const std::size_t stride_;
  std::vector<std::string> large_keys_;
  std::optional<IndexCursor> cursor_ = IndexCursor();
  std::uint64_t index_rebuilds_ = 0;
  PrefixTable<field_count> table_;
  LargestItems largest_;
};

}  // namespace stillcached::insight
