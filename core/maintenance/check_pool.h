/// Examines and repairs a pool that no server is using. Both throw with the cause if the file
/// cannot be read as a pool at all.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "core/maintenance/repair.h"

namespace stillcached {

/// Each of a pool's extents is counted once.
struct ExtentAccount {
  std::size_t free = 0;
  std::size_t log = 0;
  std::size_t index = 0;
  std::size_t quarantined = 0;
  std::size_t lost = 0;  ///< to damage in the table
};

ExtentAccount account_for_extents(const Pool& pool);

struct Findings {
  std::vector<std::string> faults;
  ExtentAccount extents;
  /// Live when the pool was last served. Not known if there are faults.
  std::optional<std::uint64_t> items;
  /// Why the next start will rebuild the index, if it will.
  std::string_view why_rebuild;
  /// Clients may have been told that these are missing, so a repair drops them.
  std::uint64_t items_lost_by_index = 0;
  bool is_container_faulty = false;
};

/// Leaves a file as it is. On a DAX device, it finishes the recovery from a crash as a start would.
Findings check_pool(const std::filesystem::path& path, const Reporter& report);

struct Repaired {
  std::uint64_t items = 0;
  bool has_lost_records = false;
  bool has_evicted = false;  ///< to make room for the index
};

/// Works in place. If the file was cut, or libpmemobj's part of it is damaged, it writes a new one.
Repaired repair_pool(const std::filesystem::path& path, const Findings& findings, OlderItems older,
                     const Reporter& report);

}  // namespace stillcached
