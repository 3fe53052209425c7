#pragma once

#include <cstdint>
#include <vector>

#include "core/tier/tier.h"

namespace stillcached {

/// The state of the tier at one moment. Its counters are in Store::tier_counters.
struct TierStats {
  std::size_t files = 0;
  std::size_t failing_files = 0;
  std::size_t queued_reads = 0;
  std::size_t buffer_bytes = 0;
  TierPolicy policy;
  StubTotal live;
  std::vector<PageState> pages;
};

}  // namespace stillcached
