#pragma once

#include <cstddef>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/cleaner/cleaner_counters.h"

namespace stillcached {

/// Goes through the log after a flush_prefix, so that the command's rule can be dropped. It removes
/// the items that the rules cover from the index, and voids every covered record, dead ones
/// included. After that, not even a rebuild needs the rules. For the cleaner's thread.
class PrefixSweep {
 public:
  PrefixSweep(Catalog& catalog, EpochParticipant& participant, CleanerCounters& counters)
      : catalog_(catalog), participant_(participant), counters_(counters) {}

  /// Sweeps one more segment. Returns whether there was work to do. Syncs.
  ///
  /// A sweep reads the whole log, so the next one starts only after a pause, unless the pool is
  /// short of space or the list of rules is filling up.
  bool step(bool is_short_of_space);

  bool is_under_way() const { return !unswept_.empty(); }
  /// Whether the list of rules is filling up. Once it is full, flush_prefix has to wait.
  bool has_many_rules() const {
    return catalog_.prefix_rules().count() >= std::tuple_size_v<PrefixRuleList> / 4;
  }

 private:
  struct Segment {
    ExtentId extent;
    std::uint64_t owner;  ///< changes if the segment is cleaned before its turn
  };

  bool is_due(bool is_short_of_space) const;
  void sweep(ExtentId extent);
  void split_folios_for(const std::vector<Reference>& voided) const;

  Catalog& catalog_;
  EpochParticipant& participant_;
  CleanerCounters& counters_;
  std::vector<Segment> unswept_;  ///< empty between sweeps
  UnixTime started_ = 0;
  UnixTime rested_ = 0;
};

}  // namespace stillcached
