#pragma once

#include <cstddef>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/cleaner/cleaner_counters.h"

namespace stillcached {

/// Does away with prefix rules. It removes the items that they cover, and voids every record of
/// those keys, garbage included; then the log needs the rules no more. For the cleaner's thread.
class PrefixSweep {
 public:
  PrefixSweep(Catalog& catalog, EpochParticipant& participant, CleanerCounters& counters)
      : catalog_(catalog), participant_(participant), counters_(counters) {}

  /// Goes through up to `segments` more. Returns whether it had work. Syncs.
  ///
  /// A sweep reads the whole log, so a rest follows it, unless space or room for rules is short.
  bool step(std::size_t segments, bool is_short_of_space);

 private:
  struct Segment {
    ExtentId extent;
    std::uint64_t owner;  ///< changes if the segment is cleaned before its turn
  };

  bool is_due(bool is_short_of_space) const;
  void sweep(ExtentId extent);

  Catalog& catalog_;
  EpochParticipant& participant_;
  CleanerCounters& counters_;
  std::vector<Segment> unswept_;  ///< empty between sweeps
  UnixTime started_ = 0;
  UnixTime rested_ = 0;
};

}  // namespace stillcached
