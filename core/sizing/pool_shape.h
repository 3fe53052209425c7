#pragma once

#include <cstddef>

namespace stillcached {

/// What decides how many items a store has room for. See Store::shape.
struct PoolShape {
  std::size_t limit_bytes = 0;
  bool needs_syncs = false;
  bool holds_index = false;  ///< false for the engines in DRAM
  bool has_tier = false;
};

}  // namespace stillcached
