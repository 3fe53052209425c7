/// Finds damage in a pool's metadata and log, and reports which items it may affect. Used at
/// start-up, and by the check and the repair of a pool. It changes nothing, and trusts nothing in
/// the pool but its identity.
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
  /// The lost data may have deleted or replaced any item of this era or an earlier one, or hidden
  /// it by flush_all or flush_prefix.
  Era newest_lost_era = kNothingLost;
};

/// Checks the root and the extent table. Reads no record, so it takes only as long as reading the
/// table.
std::vector<Damage> find_metadata_damage(const Pool& pool);

/// Checks the records of every segment, up to the segment's `sound_length`.
std::vector<Damage> find_log_damage(const Pool& pool, const Reporter& report,
                                    std::size_t thread_count = 1);

/// Returns the extent's owner, or nothing if the owner word is damaged or has an impossible value.
std::optional<ExtentOwner> sound_owner(const Pool& pool, ExtentId extent);
/// Returns the length up to which a segment's records must be intact, or nothing if its committed
/// length or synced length is damaged.
std::optional<std::size_t> sound_length(const Pool& pool, ExtentId extent);

}  // namespace stillcached
