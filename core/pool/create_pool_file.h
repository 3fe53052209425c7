#pragma once

#include <filesystem>

#include "core/pool/pool.h"

namespace stillcached {

/// Creates an empty pool at `path`, with all of its blocks allocated, readable by the owner only.
/// It appears whole or not at all, and never replaces a file. Throws with the cause.
void create_pool_file(const std::filesystem::path& path, const PoolGeometry& geometry);

/// Allocates what is missing of a file's first `bytes`, so that a full disk is an error now and not
/// a SIGBUS later. Throws with the cause.
void allocate_blocks(int descriptor, std::size_t bytes);

}  // namespace stillcached
