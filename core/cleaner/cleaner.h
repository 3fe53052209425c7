#pragma once

#include <optional>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/cleaner/index_replacement.h"
#include "core/cleaner/plan.h"
#include "core/cleaner/prefix_sweep.h"
#include "core/cleaner/quota_meter.h"
#include "core/cleaner/segment_cleaner.h"
#include "core/cleaner/usage_scan.h"

namespace stillcached {

/// Keeps free extents ready. It drops garbage and expired items first, and evicts only when live
/// data fills the pool. One thread at a time calls `step`; any may read the counters.
class Cleaner {
 public:
  explicit Cleaner(Catalog& catalog);

  /// A bounded amount of work, which may sync. Returns whether more is waiting.
  bool step();

  /// The log shows the items of a segment that a crash caught in mid-eviction, though clients may
  /// have been told that they are gone. This evicts them from an index that was rebuilt. Requires
  /// that every segment is sealed, and that nobody else uses the store. Syncs.
  void follow_rebuild();

  /// Leaves the size of the largest value in the root, for the QuotaMeter of the next start.
  void record_largest_value();

  /// So that the first writes need not wait for a step. Requires an open index.
  void measure_quota() { survey(catalog_.clock().now()); }

  /// May be null. Requires that no step is running.
  void set_eviction_listener(EvictionListener* listener) {
    segment_cleaner_.set_eviction_listener(listener);
  }

  const CleanerCounters& counters() const { return counters_; }

 private:
  Survey survey(UnixTime now);
  bool sweep_prefixes();
  bool clean_some(const Survey& survey, bool is_index_full, UnixTime now);
  bool clean(const Victim& victim);
  std::optional<ExtentId> oldest_before_a_loss() const;
  std::vector<Victim> choose_victims(const Survey& survey, bool is_index_full);
  void answer_writers(SpaceWaiters::Search search, bool is_stuck, UnixTime now);
  bool find_room_for_copies(ExtentId victim);

  Catalog& catalog_;
  EpochParticipant participant_;
  CleanerCounters counters_;
  UsageScan usage_scan_;
  PrefixSweep prefix_sweep_;
  SegmentCleaner segment_cleaner_;
  QuotaMeter quota_meter_;
  IndexReplacement index_replacement_;
  /// A step looks at every segment, so in a large pool it does several segments' worth of work.
  const std::size_t segments_per_step_;
  /// How much was cleaned while space was short, beyond what the gains have paid for.
  std::size_t fruitless_bytes_ = 0;
  struct {
    SpaceWaiters::Search search = 0;
    std::uint64_t sweeps = 0;
  } stuck_since_;
};

}  // namespace stillcached
