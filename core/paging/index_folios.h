#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <vector>

#include "core/catalog/catalog.h"

namespace stillcached {

/// Splits the huge folios of an index on a disk, once the server is seen to be nearly idle. Not
/// thread-safe.
///
/// Huge folios spare a busy server its TLB misses. But the kernel writes each dirty folio back
/// twice a minute, so a few sets a second would have it write the whole index that often. There is
/// no way back to huge folios before the next start, except for the extents that the index gains.
class IndexFolios {
 public:
  static constexpr std::chrono::seconds kPeriod{60};

  explicit IndexFolios(Catalog& catalog)
      : pool_(catalog.pool()), syncs_(catalog.segments().syncs()) {}

  /// Splits the folio of one extent, or else judges the period that has just ended. Returns the
  /// time until the next step. `time_of_others` is the processor time of the other threads so far.
  /// Syncs.
  std::chrono::microseconds step(std::chrono::nanoseconds time_of_others);

 private:
  void split(ExtentId extent);

  const Pool& pool_;
  const LogSync& syncs_;
  std::chrono::nanoseconds time_of_others_{0};
  std::uint64_t syncs_seen_ = 0;
  bool has_begun_ = false;  ///< the first step only starts a period
  std::vector<ExtentId> unsplit_;
  /// An extent whose owner word has changed since was reused, and has a huge folio again.
  std::map<ExtentId, std::uint64_t> owners_when_split_;
};

}  // namespace stillcached
