/// Detects and undoes the sharing of a pool's disk blocks with a copy of it.
///
/// On XFS, `cp` makes a copy that shares the original's blocks (a reflink). A store to a shared
/// block needs a new block. So a full disk can cause a SIGBUS even though the pool was fully
/// allocated.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "core/base/background_thread.h"
#include "core/pool/medium.h"

namespace stillcached {

/// Whether the file system can share blocks between files, and can unshare them again.
bool may_share_blocks(const BackingFile& backing_file);

/// Describes a file system that has too little free space to unshare all of a pool's blocks.
struct UnsharingDeficit {
  std::size_t shared_bytes = 0;
  std::size_t free_bytes = 0;

  /// Whether the pool would run out of room as soon as it was used.
  bool is_acute() const;
  /// Returns a message with the cause and the remedy.
  std::string describe() const;
};

/// Returns nothing if the file system has room to replace each of the pool's shared blocks.
std::optional<UnsharingDeficit> find_unsharing_deficit(const BackingFile& backing_file);

/// Replaces a pool's shared blocks with blocks of its own, a little at a time on a background
/// thread, provided that there is room for all of them. It checks again every minute, since a copy
/// can be made at any time.
class BlockUnsharer {
 public:
  /// `backing_file` is open for writing, and must outlive this.
  explicit BlockUnsharer(const BackingFile& backing_file);

 private:
  /// Returns whether there is more to do.
  bool unshare_next();

  const BackingFile& backing_file_;
  std::uint64_t offset_ = 0;
  Doorbell doorbell_;
  BackgroundThread thread_;
};

}  // namespace stillcached
