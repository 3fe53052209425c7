#include "core/index/dash/merge.h"

#include <cstdint>

namespace stillcached::dash {

SegmentMerge::SegmentMerge(Segment& segment, Segment& sibling)
    : segment_(segment), sibling_(sibling) {
  for_each_position(0, [&](Position at) {
    const Slot slot = sibling_.load(at);
    if (slot.empty()) return;
    const unsigned home =
        at.in_stash() ? slot.stashed_probe().home : at.bucket - (slot.past_home() ? 1 : 0);
    const Slot at_home =
        Slot::in_bucket(slot.fingerprint(), false, Lookahead::spent(), slot.reference());
    fits_ = fits_ && home < kHomes &&
            (place(home, at_home) || place(home + 1, at_home.in_other_bucket()));
  });
}

bool SegmentMerge::place(unsigned bucket, Slot slot) {
  for (unsigned i = 0; i < kBucketSlots; ++i) {
    if (!segment_.load({bucket, i}).empty() || !arrivals_[bucket][i].empty()) continue;
    arrivals_[bucket][i] = slot;
    arriving_[bucket] |= static_cast<std::uint8_t>(1U << i);
    return true;
  }
  return false;
}

void SegmentMerge::copy_arriving(unsigned depth) const {
  for_each_position(0, [&](Position at) {
    if (at.in_stash()) return;
    const Slot slot = segment_.load(at);
    segment_.store(
        at, slot.empty() ? arrivals_[at.bucket][at.slot] : slot.with_lookahead(Lookahead::spent()));
  });
  // Increment the versions before lowering the depth. Otherwise a reader that searched before a key
  // was copied would see the lower depth and accept its miss.
  for (unsigned home = 0; home < kHomes; ++home) {
    segment_.set_header(home, segment_.header(home).after_move());
  }
  segment_.rebuild_headers(depth, true);
}

void SegmentMerge::empty_sibling() const {
  // This depth is greater than any route's, so every reader that misses here, and every writer,
  // looks up its segment again.
  sibling_.rebuild_headers(BucketHeader::kMergedAway, true);
  for_each_position(0, [&](Position at) { sibling_.store(at, Slot()); });
}

}  // namespace stillcached::dash
