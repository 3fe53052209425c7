#pragma once

#include <vector>

#include "core/catalog/catalog.h"

namespace stillcached {

/// Counts what is live in the segments from before the restart, while requests go on; start-up
/// itself reads no records. On its way it removes the pieces that a crash left without an item.
/// For the cleaner's thread.
class UsageScan {
 public:
  UsageScan(Catalog& catalog, EpochParticipant& participant);

  /// After a rebuild. Requires that every segment is sealed, and that nobody writes.
  void start_over();

  bool is_complete() const { return uncounted_.empty(); }

  /// Counts up to `segments` more, in an order that makes those counted so far a fair sample.
  void count_next(std::size_t segments);

  /// Does nothing if `extent` is counted, or no longer a segment.
  void count(ExtentId extent);

 private:
  void list_segments();

  Catalog& catalog_;
  EpochParticipant& participant_;
  std::vector<ExtentId> uncounted_;
};

}  // namespace stillcached
