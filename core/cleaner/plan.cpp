#include "core/cleaner/plan.h"

#include <optional>

namespace stillcached {
namespace {

/// If more of the log than this is live, compaction would copy each byte five times or more, so the
/// cleaner evicts instead.
constexpr std::size_t kCrowdedPercent = 90;

std::vector<Victim> as_victims(const std::vector<ExtentId>& extents, bool evict) {
  std::vector<Victim> victims;
  victims.reserve(extents.size());
  for (const ExtentId extent : extents) victims.push_back({.extent = extent, .evict = evict});
  return victims;
}

class Planner {
 public:
  Planner(const SegmentTable& segments, const Situation& situation)
      : segments_(segments), totals_(segments.totals()), situation_(situation) {}

  std::vector<Victim> plan() const {
    const std::size_t extent_bytes = situation_.extent_bytes;
    const std::size_t best_gain_bytes = segments_.best_gain_bytes();
    if (situation_.is_index_full && situation_.may_evict) return oldest(true);
    if (!situation_.is_short_of_space) return plan_ahead();
    if (is_full_pass_due() && !situation_.full_pass_must_pause) return oldest(false);
    if (best_gain_bytes >= extent_bytes / 4) return compact(extent_bytes / 4);
    if (!is_usage_known() && totals_.sampled_segments < kSampleSegments) return {};
    if (situation_.may_evict && is_crowded()) return oldest(true);

    // Tombstones can be dropped only once every older segment has been rewritten. Such a full pass
    // is worth it if it frees more for each byte copied than compacting the best segment would, or
    // if no segment is worth compacting.
    const bool is_full_pass_worth_it =
        totals_.tombstone_bytes >= extent_bytes &&
        (totals_.tombstone_bytes / totals_.segments > best_gain_bytes ||
         best_gain_bytes < extent_bytes / 32);
    if (is_full_pass_worth_it && !situation_.full_pass_must_pause) return oldest(false);

    const bool takes_any_gain = situation_.is_starved && !situation_.may_evict;
    std::vector<Victim> victims = compact(takes_any_gain ? 1 : extent_bytes / 32);
    if (victims.empty()) victims = compact(takes_any_gain ? 1 : extent_bytes / 4, true);
    if (!victims.empty()) return victims;
    if (situation_.may_evict) return oldest(true);
    return is_full_pass_worth_it || is_full_pass_due() ? oldest(false) : victims;
  }

 private:
  std::vector<Victim> plan_ahead() const {
    const std::size_t extent_bytes = situation_.extent_bytes;
    std::vector<Victim> victims = compact(extent_bytes - extent_bytes / 16);
    return victims.empty() && is_full_pass_due() ? oldest(false) : victims;
  }

  /// A full pass frees the tombstones' space only at its end, so it must start early: as soon as
  /// tombstones take half of the room that writers could have. A crowded cache needs no such pass,
  /// since eviction already goes through the segments from the oldest on.
  bool is_full_pass_due() const {
    return situation_.wants_full_pass ||
           (is_usage_known() && !(situation_.may_evict && is_crowded()) &&
            totals_.tombstone_bytes > 2 * situation_.extent_bytes &&
            totals_.tombstone_bytes > situation_.free_bytes + totals_.gain_bytes);
  }

  bool is_crowded() const {
    return totals_.sampled_live_bytes * 100 >
           totals_.sampled_segments * situation_.extent_bytes * kCrowdedPercent;
  }

  bool is_usage_known() const { return totals_.uncounted_segments == 0; }

  std::vector<Victim> compact(std::size_t least_gain_bytes, bool open_ones = false) const {
    const std::size_t count = situation_.most_victims;
    return as_victims(open_ones ? segments_.open_with_most_gain(count, least_gain_bytes)
                                : segments_.sealed_with_most_gain(count, least_gain_bytes),
                      false);
  }

  std::vector<Victim> oldest(bool evict) const {
    // An open segment that fills slowly is old, but holds new items. Compact it first, or those
    // items would be evicted along with the old ones.
    if (const std::optional<ExtentId> slow = segments_.open_with_items_in_older_half()) {
      return {{.extent = *slow}};
    }
    return as_victims(segments_.oldest_with_items(situation_.most_victims), evict);
  }

  const SegmentTable& segments_;
  const SegmentTotals& totals_;
  const Situation& situation_;
};

}  // namespace

std::vector<Victim> plan_cleaning(const SegmentTable& segments, const Situation& situation) {
  return Planner(segments, situation).plan();
}

}  // namespace stillcached
