#pragma once

#include <optional>
#include <span>
#include <vector>

#include "core/cleaner/cleaner_counters.h"
#include "core/cleaner/page_compaction.h"

namespace stillcached {

/// Keeps pages of the tier free: it frees those that are dead, compacts those that are mostly dead,
/// and drops the oldest when the tier is full of live values. For the cleaner's thread, outside any
/// epoch.
///
/// Requires that every entry that a demotion wrote has its stub by now, or will never get one.
/// `is_counted` tells whether the usage scan is complete. Until it is, no page is taken for dead.
class PageReclaimer {
 public:
  enum class Room {
    made,
    later,  ///< once the cleaner has freed some of the log, for the stubs that compaction writes
    none,   ///< the files are failing, or are full and nothing may be evicted
  };

  PageReclaimer(Catalog& catalog, EpochParticipant& participant, CleanerCounters& counters,
                Tier& tier, TierWriter& writer)
      : catalog_(catalog),
        participant_(participant),
        counters_(counters),
        tier_(tier),
        writer_(writer) {}

  /// Does a bounded amount of work ahead of need. Returns whether there was any.
  bool step(bool is_counted);
  /// Works until the writer can take a value of any size, without using the spare page.
  Room make_room(bool is_counted);
  /// Whether `make_room` may succeed without evicting.
  bool may_make_room(bool is_counted) const;
  /// Whether the next page may have to be dropped only because the usage is not known.
  bool is_short() const { return survey().free_pages < kWantedFreePages; }

  /// For a clean stop. Gives up the compaction that is under way, and frees the dead pages.
  void close(bool is_counted);

 private:
  /// One is the spare for compaction, and one is the next to be written.
  static constexpr std::size_t kLeastFreePages = 2;
  static constexpr std::size_t kWantedFreePages = 3;

  struct Survey {
    std::size_t free_pages = 0;
    std::vector<PageState> sealed;
  };

  /// Returns whether there were any.
  bool free_dead_pages();
  Survey survey() const;
  std::optional<PageState> page_to_compact(const Survey& pages) const;
  PageCompaction::Outcome compact(PageCompaction& compaction);
  void end_compaction_that_uses(PageId page);
  void resume_spare_page();
  void drop_oldest(const Survey& pages);
  void settle_replaced_stubs();
  StubTotal free(std::span<const PageId> pages);

  Catalog& catalog_;
  EpochParticipant& participant_;
  CleanerCounters& counters_;
  Tier& tier_;
  TierWriter& writer_;
  std::optional<PageCompaction> compaction_;
  bool is_blocked_ = false;  ///< compaction has last found no room in the tier itself
};

}  // namespace stillcached
