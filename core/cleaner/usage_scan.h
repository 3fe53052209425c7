#pragma once

#include <vector>

#include "core/catalog/catalog.h"

namespace stillcached {

/// Counts the live records in the segments that were written before the restart, unless a clean
/// stop has saved their usage. Start-up does not read the log for that, so the scan does it while
/// requests are served. It also removes the pieces that a crash left without an item. For the
/// cleaner's thread.
class UsageScan {
 public:
  UsageScan(Catalog& catalog, EpochParticipant& participant);

  /// Begins the scan again after a rebuild. Requires that every segment is sealed, and that no
  /// thread writes.
  void start_over();

  bool is_complete() const { return uncounted_.empty(); }

  /// Counts up to `segments` more segments. Their order is random, so that those counted so far are
  /// a fair sample.
  void count_next(std::size_t segments);

  /// Counts one segment. Returns false if `extent` is already counted, or is no longer a segment.
  bool count_if_uncounted(ExtentId extent);

 private:
  void list_segments();

  Catalog& catalog_;
  EpochParticipant& participant_;
  std::vector<ExtentId> uncounted_;
};

}  // namespace stillcached
