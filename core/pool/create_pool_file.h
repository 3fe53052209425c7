#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <stdexcept>
#include <string>

#include "core/pool/medium.h"
#include "core/pool/pool.h"

namespace stillcached {

/// The file system is too full.
struct NoRoom : std::runtime_error {
  NoRoom(const std::string& message, std::size_t bytes)
      : std::runtime_error(message), missing_bytes(bytes) {}

  std::size_t missing_bytes;
};

/// Writes the first contents of a new pool. It need not make them durable.
using PoolFiller = std::function<void(const Pool&)>;

/// The size of the file that the functions below make for `geometry` on `medium`.
std::size_t pool_file_bytes(const PoolGeometry& geometry, Medium medium);

/// Creates a pool at `path`, with all of its blocks allocated, readable by the owner only. It
/// appears whole or not at all, and never replaces a file. Throws with the cause.
void create_pool_file(const std::filesystem::path& path, const PoolGeometry& geometry,
                      const PoolFiller& fill = {});

/// Like `create_pool_file`, but in an existing blank file; see blank_file.h.
void create_pool_in_blank_file(const std::filesystem::path& path, const PoolGeometry& geometry,
                               const PoolFiller& fill = {});

/// Returns the reason if `replace_pool_file` is bound to fail.
std::optional<std::string> obstacle_to_replacing(const std::filesystem::path& path);

/// Like `create_pool_file`, but replaces the file at `path`. The new file gets the old one's owner
/// and permissions. A crash leaves either the old file or the new one. Requires the old file's
/// lock.
void replace_pool_file(const std::filesystem::path& path, const PoolGeometry& geometry,
                       const PoolFiller& fill);

/// Removes what a crash in `replace_pool_file` may have left beside the pool. Requires its lock.
void remove_stale_replacement(const std::filesystem::path& path);

/// Whether a DAX device starts with zeroes, as it does when it is new or its pool was removed.
bool is_blank_device(const std::filesystem::path& path);

/// Overwrites whatever a DAX device holds with a pool that spans it.
void create_pool_on_device(const std::filesystem::path& path, const PoolFiller& fill = {});

/// Allocates what is missing of a file's first `bytes`, so that a full disk is an error now and not
/// a SIGBUS later. Throws with the cause.
void allocate_blocks(int descriptor, std::size_t bytes);

}  // namespace stillcached
