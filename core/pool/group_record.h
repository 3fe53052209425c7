#pragma once

#include <cstdint>

namespace stillcached {

enum class Role : std::uint64_t { standalone, primary, replica };

/// What a pool remembers of its place in a replication group. It is all zeroes in a pool that has
/// never been in one. The store only keeps it; server/replication/coordination gives it meaning.
struct GroupRecord {
  std::uint64_t group_id = 0;
  std::uint64_t term = 0;
  Role role = Role::standalone;
  std::uint64_t pool_id = 0;  ///< each walk gives the pool a new one
  /// Rises with each start in which the pool stands or leads. A walk sets it to the primary's.
  std::uint64_t starts = 0;
  /// The earliest of those starts since which the pool has held a whole copy of the group's items.
  /// Zero while it holds none: during a walk, and after a repair or a start that dropped items.
  std::uint64_t whole_since_start = 0;
  /// No primary that this pool knows of has issued a CAS id at or above this.
  std::uint64_t cas_ceiling = 0;

  bool operator==(const GroupRecord&) const = default;
};

}  // namespace stillcached
