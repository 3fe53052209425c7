/// Decides whether a pool holds every store of the last process that had it open. Only then is an
/// index in use whole. It takes all three of these, and what cannot be read counts against it:
///
///  - The place is the same: the file, and except on DAX the boot and the mount, so that the page
///    cache has survived. The root's continuity token is a hash of these.
///  - The bytes are from after that process ended, and so no copy that was taken while it ran. The
///    exit mark shows that. On DAX another boot does too, since a power cut leaves no mark.
///  - No later run has had the file, as it has if an older copy was written over it.
#pragma once

#include <cstdint>
#include <optional>

#include "core/pool/exit_mark.h"
#include "core/pool/medium.h"
#include "core/pool/pool.h"

namespace stillcached {

class Continuity {
 public:
  /// `place` must outlive this.
  explicit Continuity(const PoolPlace& place);

  /// False if no start here can ever trust an index in use.
  bool can_be_shown() const { return token_.has_value(); }

  /// For the PoolMemory of a pool that is only read: the root's token if the pool is continuous.
  std::uint64_t token_to_read(const PoolRoot& root) const;

  /// For the PoolMemory of a pool that is given to `begin_run`.
  std::uint64_t token_to_write() const;

  /// Takes the pool over until this is destroyed. Whether it is continuous stays as it was found,
  /// for this process and, if that is killed at any moment, for the next. Requires the lock.
  void begin_run(const Pool& pool);

 private:
  bool holds_for(const PoolRoot& root) const;

  const PoolPlace& place_;
  const std::uint64_t boot_;  ///< zero if the kernel does not tell
  const std::optional<std::uint64_t> token_;
  std::optional<ExitMark> exit_mark_;
};

}  // namespace stillcached
