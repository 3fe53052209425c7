#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

#include "core/base/progress.h"

namespace stillcached {

/// Syncs a mapping in steps, since a single sync of a large pool could neither report progress nor
/// be cancelled. It divides `mapping` into parts of `step_bytes`, and calls `sync(part)` for each
/// part that overlaps one of the `ranges`. Those must lie in the mapping, in rising order.
template <typename Sync>
void sync_in_steps(std::span<std::byte> mapping, const std::vector<std::span<std::byte>>& ranges,
                   std::size_t step_bytes, const Reporter& report, std::string_view task,
                   Sync sync) {
  std::vector<std::size_t> offsets;
  for (const std::span<std::byte> range : ranges) {
    const auto start = static_cast<std::size_t>(range.data() - mapping.data());
    for (std::size_t offset = start / step_bytes * step_bytes; offset < start + range.size();
         offset += step_bytes) {
      if (offsets.empty() || offsets.back() != offset) offsets.push_back(offset);
    }
  }
  Progress progress(report, task, offsets.size());
  for (const std::size_t offset : offsets) {
    sync(mapping.subspan(offset, std::min(step_bytes, mapping.size() - offset)));
    progress.step();
  }
}

}  // namespace stillcached
