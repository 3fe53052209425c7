/// Decides at a start whether the pool is *continuous*: whether it holds every write to memory made
/// by the last process that had it open. Only then can an index that was left in use be trusted.
/// All three of these conditions must hold, and one whose evidence cannot be read counts as false:
///
///  - The pool is in the same place: the same file and, except on DAX, the same boot and mount, so
///    that the page cache has survived. The root's continuity token is a hash of these.
///  - The pool's bytes date from after that process ended, so they are not a copy taken while it
///    ran. The exit mark shows that. On DAX a different boot is accepted too, since a power cut
///    leaves no exit mark.
///  - No later run has used the file. That fails if an older copy was written over the file.
#pragma once

#include <cstdint>
#include <optional>

#include "core/pool/exit_mark.h"
#include "core/pool/medium.h"
#include "core/pool/pool.h"

namespace stillcached {

class Continuity {
 public:
  /// `backing_file` must outlive this.
  explicit Continuity(const BackingFile& backing_file);

  /// False if this place offers no evidence, so that no start can trust an index left in use.
  bool can_be_shown() const { return token_.has_value(); }

  /// The token for the PoolMemory of a pool that is only read. It equals the root's token only if
  /// the pool is continuous.
  std::uint64_t token_to_read(const PoolRoot& root) const;

  /// The token for the PoolMemory of a pool that will be passed to `begin_run`.
  std::uint64_t token_to_write() const;

  /// Records that this process has the pool, until this object is destroyed. That does not change
  /// whether the pool counts as continuous, either for this process or, if it is killed at any
  /// moment, for the next one. Requires the pool's lock.
  void begin_run(const Pool& pool);

 private:
  bool holds_for(const PoolRoot& root) const;

  const BackingFile& backing_file_;
  const std::uint64_t boot_;  ///< zero if the kernel does not tell
  const std::optional<std::uint64_t> token_;
  std::optional<ExitMark> exit_mark_;
};

}  // namespace stillcached
