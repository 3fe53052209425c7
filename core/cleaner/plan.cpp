#include "core/cleaner/plan.h"

#include <algorithm>
#include <functional>
#include <utility>

namespace stillcached {
namespace {

/// If more of the log than this is live, compaction would copy each byte five times or more, so the
/// cleaner evicts instead.
constexpr std::size_t kCrowdedPercent = 90;
class Planner {
 public:
  Planner(std::span<const SegmentSummary> segments, const Situation& situation)
      : segments_(segments), situation_(situation) {
    for (const SegmentSummary& segment : segments) {
      tombstone_bytes_ += segment.tombstone_bytes;
      gain_bytes_ += segment.gain_bytes;
      is_usage_known_ = is_usage_known_ && segment.is_counted;
      if (!segment.is_counted || segment.is_open) continue;
      ++sampled_;
      live_bytes_ += segment.live_bytes;
      best_gain_bytes_ = std::max(best_gain_bytes_, segment.gain_bytes);
    }
  }

  std::vector<Victim> plan() const {
    const std::size_t extent_bytes = situation_.extent_bytes;
    if (situation_.is_index_full && situation_.may_evict) return oldest(true);
    if (!situation_.is_short_of_space) return plan_ahead();
    if (is_full_pass_due() && !situation_.full_pass_must_pause) return oldest(false);
    if (best_gain_bytes_ >= extent_bytes / 4) return compact(extent_bytes / 4);
    if (!is_usage_known_ && sampled_ < kSampleSegments) return {};
    if (situation_.may_evict && is_crowded()) return oldest(true);

    // Tombstones can be dropped only once every older segment has been rewritten. Such a full pass
    // is worth it if it frees more for each byte copied than compacting the best segment would, or
    // if no segment is worth compacting.
    const bool is_full_pass_worth_it = tombstone_bytes_ >= extent_bytes &&
                                       (tombstone_bytes_ / segments_.size() > best_gain_bytes_ ||
                                        best_gain_bytes_ < extent_bytes / 32);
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
           (is_usage_known_ && !(situation_.may_evict && is_crowded()) &&
            tombstone_bytes_ > 2 * situation_.extent_bytes &&
            tombstone_bytes_ > situation_.free_bytes + gain_bytes_);
  }

  bool is_crowded() const {
    return live_bytes_ * 100 > sampled_ * situation_.extent_bytes * kCrowdedPercent;
  }

  std::vector<Victim> compact(std::size_t least_gain_bytes, bool open_ones = false) const {
    std::vector<const SegmentSummary*> candidates;
    for (const SegmentSummary& segment : segments_) {
      if (segment.is_open == open_ones && segment.gain_bytes >= least_gain_bytes) {
        candidates.push_back(&segment);
      }
    }
    // The largest gain first; among equal gains, the oldest segment first.
    const auto rank = [this](const SegmentSummary* segment) {
      return std::pair(SIZE_MAX - segment->gain_bytes, segment - segments_.data());
    };
    std::ranges::sort(candidates, {}, rank);
    candidates.resize(std::min(candidates.size(), situation_.most_victims));
    std::vector<Victim> victims;
    victims.reserve(candidates.size());
    for (const SegmentSummary* segment : candidates) victims.push_back({.extent = segment->extent});
    return victims;
  }

  std::vector<Victim> oldest(bool evict) const {
    // An open segment that fills slowly is old, but holds new items. Compact it first, or those
    // items would be evicted along with the old ones.
    for (const SegmentSummary& segment : segments_.first(segments_.size() / 2)) {
      if (segment.is_open && segment.holds_items) return {{.extent = segment.extent}};
    }
    std::vector<Victim> victims;
    for (const SegmentSummary& segment : segments_) {
      if (victims.size() == situation_.most_victims) break;
      if (segment.holds_items) victims.push_back({.extent = segment.extent, .evict = evict});
    }
    return victims;
  }

  std::span<const SegmentSummary> segments_;
  const Situation& situation_;
  bool is_usage_known_ = true;
  std::size_t sampled_ = 0;
  std::size_t live_bytes_ = 0;
  std::size_t tombstone_bytes_ = 0;
  std::size_t gain_bytes_ = 0;
  std::size_t best_gain_bytes_ = 0;
};

}  // namespace

std::vector<Victim> plan_cleaning(std::span<const SegmentSummary> segments,
                                  const Situation& situation) {
  return Planner(segments, situation).plan();
}

}  // namespace stillcached
