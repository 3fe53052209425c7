/// Checks and repairs a pool that no server is using, for `stillcached check`. `check_pool` and
/// `repair_pool` throw with the cause if the file cannot be read as a pool at all.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "core/maintenance/repair.h"
#include "core/maintenance/tier_check.h"

namespace stillcached {

/// How many of a pool's extents are in each use. Each extent is counted once.
struct ExtentAccount {
  std::size_t free = 0;
  std::size_t log = 0;
  std::size_t index = 0;
  std::size_t page_tables = 0;
  std::size_t quarantined = 0;
  std::size_t lost = 0;  ///< owner unknown, because the extent table is damaged
};

ExtentAccount account_for_extents(const Pool& pool);

struct Findings {
  std::vector<std::string> faults;
  ExtentAccount extents;
  /// How many items were live when the pool was last served. Not known if there are faults.
  std::optional<std::uint64_t> items;
  /// Of those, the ones whose values lie in the tier, if the pool has one.
  std::optional<TierFindings> tier;
  /// Why the next start will rebuild the index, if it will.
  std::string_view why_rebuild;
  /// Items that are live in the log but missing from the index. Clients may have been told that
  /// they are gone, so a repair drops them.
  std::uint64_t items_lost_by_index = 0;
  bool is_container_faulty = false;
};

/// Does not change a file. On a DAX device, it finishes the recovery from a crash as a start would.
Findings check_pool(const std::filesystem::path& path, const Reporter& report);

struct Repaired {
  std::uint64_t items = 0;
  bool has_lost_records = false;
  bool has_evicted = false;  ///< to make room for the index
};

/// Repairs the pool in place, unless the file was truncated or libpmemobj's part of it is damaged.
/// Then it writes a new file, which replaces the old one.
Repaired repair_pool(const std::filesystem::path& path, const Findings& findings, OlderItems older,
                     const Reporter& report);

}  // namespace stillcached
