#pragma once

#include <atomic>
#include <cstdint>

#include "core/log/log.h"
#include "core/pool/group_state.h"

namespace stillcached {

/// Lifts the CAS ids that a pool chooses above those of the other pools of its group. Thread-safe,
/// but only one thread may call `raise_to`.
///
/// The offset is zero until the pool first becomes a primary. From then on each new record stores
/// its CAS id, as those of a replica must. So an item has the same size on every node, and the ids
/// of older items stay what they are.
class CasOffset {
 public:
  CasOffset(const Pool& pool, Log& log)
      : pool_(pool), log_(log), offset_(load_group_state(pool.root()).value().cas_offset) {}

  std::uint64_t value() const { return offset_; }

  /// Every id that the pool has chosen so far is below this.
  std::uint64_t next_id() const { return first_id_of(log_.eras().current() + 1) + offset_; }

  /// No id that is chosen after this is below `least_id`. Syncs, so it requires that the caller is
  /// outside any epoch.
  void raise_to(std::uint64_t least_id) {
    const std::uint64_t lowest = first_id_of(log_.eras().current());
    const std::uint64_t offset = std::max(least_id, lowest + 1) - lowest;
    if (offset <= offset_) return;
    GroupState state = load_group_state(pool_.root()).value();
    state.cas_offset = offset;
    store_group_state(pool_, state);
    offset_ = offset;
  }

 private:
  std::uint64_t first_id_of(Era era) const { return log_.cas_ids().of(first_sequence_of(era)); }

  const Pool& pool_;
  Log& log_;
  std::atomic<std::uint64_t> offset_;
};

}  // namespace stillcached
