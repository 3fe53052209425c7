/// Counts the runs that have used a pool's file, so that continuity.h can notice when an older copy
/// was written over the file. The count is kept in an extended attribute, outside the file's bytes,
/// where such a copy does not set it back.
///
/// The count is in the attribute's name, and not in its value, because `cp -a` overwrites the
/// attributes that both files have, and leaves the others.
#pragma once

#include <cstdint>
#include <optional>

namespace stillcached {

/// Returns zero if no number was recorded, as on a file system without extended attributes. Returns
/// nothing after an error.
std::optional<std::uint64_t> latest_run_number(int descriptor);

/// Records `number`, or does nothing if that fails. It need not be durable, since a count that is
/// too low never makes a start distrust the pool.
void note_run_number(int descriptor, std::uint64_t number);

}  // namespace stillcached
