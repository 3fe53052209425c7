#pragma once

#include <functional>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "core/cleaner/demotion.h"
#include "core/cleaner/page_reclaimer.h"
#include "core/cleaner/usage_scan.h"

namespace stillcached {

/// All that the cleaner does for a tier. It decides which segments have their values demoted, and
/// what is then still to be done with them. For the cleaner's thread, outside any epoch.
class TierCleaner {
 public:
  /// Cleans one segment as the Cleaner does, and returns false if the log has no room for that.
  using Clean = std::function<bool(const Victim&)>;
  using FindRoom = std::function<bool(ExtentId victim)>;

  TierCleaner(Catalog& catalog, EpochParticipant& participant, CleanerCounters& counters,
              SegmentCleaner& segment_cleaner, const UsageScan& usage_scan, Tier& tier, Clean clean,
              FindRoom find_room);

  /// How many of the oldest segments `evict` should be given, so that one sync of the tier covers
  /// much.
  std::size_t segments_per_batch() const { return segments_per_batch_; }

  /// Frees the first of these segments, or more of them. It evicts only what the tier cannot take.
  /// Returns whether it has freed any.
  bool evict(std::span<const ExtentId> oldest);

  /// Frees pages ahead of need, and demotes the values that are old enough. With `wants_room` it
  /// demotes values of any age, as -M needs, which never evicts. Returns whether there was work to
  /// do.
  bool step(bool wants_room);
  /// Whether `step` with `wants_room` could still free some of the pool.
  bool may_free_more();
  /// Whether pages may soon be dropped only because the usage scan is not complete.
  bool awaits_usage_scan() const { return reclaimer_.is_short(); }

  /// For a clean stop. After it, a page is in use only if it has a value.
  void close();

 private:
  bool are_stubs_too_many() const;
  bool finish(ExtentId extent, bool may_evict);
  std::vector<ExtentId> unexamined(std::size_t count, std::optional<UnixTime> opened_by);

  Catalog& catalog_;
  CleanerCounters& counters_;
  const UsageScan& usage_scan_;
  Tier& tier_;
  const Clean clean_;
  const FindRoom find_room_;
  TierWriter writer_;
  Demotion demotion_;
  PageReclaimer reclaimer_;
  const std::size_t segments_per_batch_;
  /// `step` has looked at the segments that were opened up to this era, except for `unexamined_`.
  Era examined_era_ = 0;
  std::map<Era, ExtentId> unexamined_;
};

}  // namespace stillcached
