#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>

#include "core/base/progress.h"

namespace stillcached {

struct TierPath {
  std::filesystem::path path;
  std::size_t bytes = 0;
};

/// The settings that may change while the store is serving.
struct TierPolicy {
  static constexpr std::uint32_t kAnyAge = UINT32_MAX;

  /// A smaller value is evicted, and never demoted.
  std::uint32_t least_value_bytes = 512;
  /// Values are demoted after this long even if the pool has room.
  std::uint32_t most_age_seconds = kAnyAge;
  bool promotes = true;
};

struct TierOptions {
  TierPolicy policy = {};
  std::size_t buffer_bytes = std::size_t{4} << 20;  ///< of each write, and of a step of compaction
  std::size_t reading_threads = 0;                  ///< of each file; zero only in tests
  std::uint64_t seed = 0;                           ///< of the pages' salts
  Reporter warn = {};
};

}  // namespace stillcached
