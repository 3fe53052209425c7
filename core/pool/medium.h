#pragma once

#include <cstdint>

namespace stillcached {

/// What a pool lives on, which decides what a crash can take.
enum class Medium {
  dax,
  forced_dax,  ///< any other file, flushed like DAX because PMEM_IS_PMEM_FORCE=1 says so
  disk,
  tmpfs,
  unnamed,  ///< no file at all
};

/// The medium of an open file that is at least a page long.
Medium probe_medium(int descriptor);

/// See PoolMemory::continuity_token. It changes when the file is a copy, and, unless the medium is
/// DAX, when the machine has restarted and so lost its page cache.
std::uint64_t continuity_token(int descriptor, Medium medium);

}  // namespace stillcached
