#pragma once

#include <optional>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/cleaner/index_replacement.h"
#include "core/cleaner/plan.h"
#include "core/cleaner/prefix_sweep.h"
#include "core/cleaner/quota_meter.h"
#include "core/cleaner/segment_cleaner.h"
#include "core/cleaner/survey.h"
#include "core/cleaner/tier_cleaner.h"
#include "core/cleaner/usage_scan.h"

namespace stillcached {

/// Whether a step goes on with the usage scan and the prefix sweep, which read the whole log. Even
/// during a pause it does if writers are short of the space that those may find.
enum class LogReading { proceeds, pauses };

/// Frees log segments, so that writers always find a free extent. It drops garbage and expired
/// items first, and evicts only when live data fills the pool. Its steps also run the usage scan,
/// the prefix sweep and the replacement of the index.
///
/// One thread at a time calls `step`; any thread may read the counters.
class Cleaner {
 public:
  explicit Cleaner(Catalog& catalog);

  /// Does a bounded amount of work, and may sync. Returns whether more work is waiting.
  bool step(LogReading reading = LogReading::proceeds);
  /// Whether the usage scan or a prefix sweep is under way.
  bool is_reading_log() const { return !usage_scan_.is_complete() || prefix_sweep_.is_under_way(); }

  /// Call after the index was rebuilt. Restarts the usage scan, and finishes any eviction that a
  /// crash interrupted: the rebuild has loaded that segment's items from the log again, though
  /// clients may have been told that they are gone. Requires that every segment is sealed, and that
  /// no other thread uses the store. Syncs. Throws if there is no room to finish the eviction.
  void follow_rebuild();

  /// From now on, values go to `tier` in place of being evicted. Requires that no step is running.
  void use_tier(Tier& tier);
  /// For a clean stop.
  void close();

  /// Measures the quota at once, so that the first writes need not wait for a `step`. Requires an
  /// open index.
  void measure_quota() { survey(catalog_.clock().now()); }

  /// `listener` may be null. Requires that no step is running.
  void set_eviction_listener(EvictionListener* listener) {
    segment_cleaner_.set_eviction_listener(listener);
  }

  const CleanerCounters& counters() const { return counters_; }
  /// Only the thread that calls `step` may use it.
  Surveyor& surveyor() { return surveyor_; }

 private:
  Survey survey(UnixTime now);
  bool sweep_prefixes(LogReading reading);
  bool clean_some(bool is_index_full, UnixTime now);
  bool step_tier();
  bool clean(const Victim& victim);
  std::optional<ExtentId> oldest_before_a_loss() const;
  bool must_clear_dropped_stubs(UnixTime now);
  std::vector<Victim> choose_victims(bool is_index_full);
  void answer_writers(SpaceWaiters::Search search, bool is_stuck, UnixTime now);
  bool find_room_for_copies(ExtentId victim);

  Catalog& catalog_;
  EpochParticipant participant_;
  CleanerCounters counters_;
  UsageScan usage_scan_;
  PrefixSweep prefix_sweep_;
  SegmentCleaner segment_cleaner_;
  Surveyor surveyor_;
  QuotaMeter quota_meter_;
  IndexReplacement index_replacement_;
  std::optional<TierCleaner> tier_cleaner_;
  /// A step in a large pool cleans a few segments, which spreads the cost of its survey. They are
  /// few, since writers that run out of space wait for whatever else the step does.
  const std::size_t segments_per_step_;
  /// The bytes cleaned while space was short, less kBytesCleanedPerGain for each byte gained. When
  /// this grows too large, a full pass pauses.
  std::size_t fruitless_bytes_ = 0;
  std::optional<Era> dropped_stubs_found_in_;
  struct {
    SpaceWaiters::Search search = 0;
    std::uint64_t sweeps = 0;
  } stuck_since_;
};

}  // namespace stillcached
