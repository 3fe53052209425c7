/// Finds damage in a pool's metadata and log, and says what it may have cost. Changes nothing, and
/// takes nothing but the identity on trust.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/base/progress.h"
#include "core/log/eras.h"

namespace stillcached {

struct Damage {
  static constexpr Era kNothingLost = 0;
  static constexpr Era kAnyEra = kEraLimit;

  std::string what;
  /// What was lost may have deleted, replaced or flushed any item of this era or an earlier one.
  Era newest_lost_era = kNothingLost;
};

/// The root and the extent table. Takes as long as it takes to read the table.
std::vector<Damage> find_metadata_damage(const Pool& pool);

/// Reads every segment as far as its sound_length.
std::vector<Damage> find_log_damage(const Pool& pool, const Reporter& report,
                                    std::size_t thread_count = 1);

/// Nothing if the word is damaged, or names what cannot be.
std::optional<ExtentOwner> sound_owner(const Pool& pool, ExtentId extent);
/// How much of a segment must be whole. Nothing if its marks are damaged.
std::optional<std::size_t> sound_length(const Pool& pool, ExtentId extent);

}  // namespace stillcached
