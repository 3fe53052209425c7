/// Counts the runs on a pool's file beside its bytes, where writing an older copy over it does not
/// take the count back.
///
/// The count is the name of an extended attribute, and not its value: `cp -a` overwrites the
/// attributes that both files have, and leaves the others.
#pragma once

#include <cstdint>
#include <optional>

namespace stillcached {

/// Zero if none was noted, as on a file system without such attributes. Nothing after an error.
std::optional<std::uint64_t> latest_run_number(int descriptor);

/// Does nothing where it cannot be done. Need not be durable, since a lower count refuses nothing.
void note_run_number(int descriptor, std::uint64_t number);

}  // namespace stillcached
