#include "core/log/log.h"

#include <algorithm>

namespace stillcached {

Log::Log(const Pool& pool, FreeExtents& free_extents, const PoolClock& clock,
         std::size_t writer_count)
    : cas_ids_(CasIds::open(pool)),
      eras_(pool, free_extents.running_low()),
      segments_(pool, free_extents, eras_, clock),
      new_items_(pool.budget_bytes()) {
  constexpr std::size_t kMaxWriterHeads = 128;
  constexpr std::size_t kExtentsPerHead = 16;
  static_assert((kMaxWriterHeads + kSharedHeads) * PoolGeometry::kMaxExtentBytes /
                    Record::kLeastBytes <
                first_sequence_of(1));

  heads_.emplace_back(segments_, ExtentUse::segment);
  heads_.emplace_back(segments_, ExtentUse::tombstone_segment);
  const std::size_t writer_heads = std::clamp<std::size_t>(
      std::min(writer_count, pool.extent_count() / kExtentsPerHead), 1, kMaxWriterHeads);
  while (heads_.size() < kSharedHeads + writer_heads) {
    heads_.emplace_back(segments_, ExtentUse::segment);
  }
}

/// The caller also opens the segments of the heads that are ahead of its own. So a head whose
/// writer has gone away holds nobody up.
bool Log::open_segment_fairly(LogHead& head, std::size_t bytes) {
  const std::scoped_lock lock(waiting_mutex_);
  if (std::ranges::find(waiting_heads_, &head, &WaitingHead::head) == waiting_heads_.end()) {
    waiting_heads_.push_back({&head, bytes});
  }
  for (;;) {
    const WaitingHead first = waiting_heads_.front();
    if (!first.head->make_room(first.bytes, Claim::items)) return false;
    const LiveTotal filled = first.head->take_last_sealed();
    new_items_.add(filled.items, filled.bytes);
    waiting_heads_.erase(waiting_heads_.begin());
    if (first.head == &head) return true;
  }
}

}  // namespace stillcached
