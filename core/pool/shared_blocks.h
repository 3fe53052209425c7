/// On XFS, `cp` makes a copy that shares the original's blocks. A store to such a block needs a new
/// one, so allocating the pool no longer keeps a full disk from being a SIGBUS.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "core/base/background_thread.h"
#include "core/pool/medium.h"

namespace stillcached {

/// Whether the file system lets a file share blocks, and get its own back.
bool may_share_blocks(const PoolPlace& place);

struct UnsharingDeficit {
  std::size_t shared_bytes = 0;
  std::size_t free_bytes = 0;

  /// Whether the pool would run out of room as soon as it was used.
  bool is_acute() const;
  /// The cause and the way out.
  std::string describe() const;
};

/// Nothing if the file system has room for a block of the pool's own in place of each shared one.
std::optional<UnsharingDeficit> find_unsharing_deficit(const PoolPlace& place);

/// Gives the pool its own blocks back, in the background and a little at a time, if there is room
/// for all. Looks again every minute, since a copy can be made at any time.
class BlockUnsharer {
 public:
  /// `place` is open for writing, and must outlive this.
  explicit BlockUnsharer(const PoolPlace& place);

 private:
  /// Returns whether there is more to do.
  bool unshare_next();

  const PoolPlace& place_;
  std::uint64_t offset_ = 0;
  Doorbell doorbell_;
  BackgroundThread thread_;
};

}  // namespace stillcached
