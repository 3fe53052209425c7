#include "core/index/dash/partition.h"

#include <cstddef>
#include <cstdint>
#include <span>

namespace stillcached::dash {

void Partition::classify_keys() {
  std::array<Position, kSegmentSlots> positions;
  std::array<Reference, kSegmentSlots> references;
  std::size_t count = 0;
  for_each_position(0, [&](Position at) {
    const Slot slot = segment_.load(at);
    // Within an epoch a reference names one record, so what an earlier call found still holds.
    if (slot == entry(at).seen) return;
    entry(at).seen = slot;
    if (slot.empty()) {
      assign(at, false, slot);
    } else if (at.in_stash() || slot.lookahead().is_spent()) {
      positions[count] = at;
      references[count++] = slot.reference();
    } else {
      assign(at, slot.lookahead().next_bit(), slot.with_lookahead(slot.lookahead().after_split()));
    }
  });
  if (count == 0) return;

  std::array<Hash, kSegmentSlots> hashes;
  hasher_.hash_all(std::span(references).first(count), std::span(hashes).first(count));
  for (std::size_t i = 0; i < count; ++i) {
    const Position at = positions[i];
    const Slot slot = entry(at).seen;
    entry(at).hash = hashes[i];
    assign(at, (hashes[i] & split_bit(depth_)) != 0,
           at.in_stash() ? slot : slot.with_lookahead(Lookahead::of(hashes[i], depth_ + 1)));
  }
}

void Partition::assign(Position at, bool leaves, Slot deepened) {
  entry(at).halves = {};
  entry(at).halves[leaves] = deepened;
}

unsigned Partition::stashed_count() const {
  unsigned count = 0;
  for_each_position(kFirstStashBucket, [&](Position at) { count += !entry(at).seen.empty(); });
  return count;
}

bool Partition::can_part_stash_from(Hash hash) const {
  bool differs = false;
  for_each_position(kFirstStashBucket, [&](Position at) {
    if (!entry(at).seen.empty() && prefix_of(entry(at).hash ^ hash, kMaxDepth) != 0) differs = true;
  });
  return differs;
}

SegmentSlotMask Partition::leaving() const {
  SegmentSlotMask leaving{};
  for_each_position(0, [&](Position at) {
    leaving[at.bucket] |= static_cast<std::uint8_t>(!entry(at).halves[1].empty() << at.slot);
  });
  return leaving;
}

unsigned Partition::leaving_count() const {
  unsigned count = 0;
  for_each_position(0, [&](Position at) { count += !entry(at).halves[1].empty(); });
  return count;
}

void Partition::copy_leaving_to(Segment& sibling) const {
  // A key's home does not depend on the depth, so it keeps its position and always fits.
  for_each_position(0, [&](Position at) { sibling.store(at, entry(at).halves[1]); });
  sibling.rebuild_headers(depth_ + 1, true);
}

void Partition::remove_leaving() const {
  // The new depth comes first: it tells a reader that misses a key to look in the sibling.
  segment_.rebuild_headers(depth_ + 1, true);
  for_each_position(0, [&](Position at) { segment_.store(at, entry(at).halves[0]); });
  segment_.rebuild_headers(depth_ + 1, true);
}

void Partition::finish_removal(Segment& segment, const SegmentSlotMask& leaving) {
  for_each_position(0, [&](Position at) {
    const Slot slot = segment.load(at);
    if ((leaving[at.bucket] >> at.slot & 1) != 0) {
      segment.store(at, Slot());
    } else if (!slot.empty() && !at.in_stash()) {
      // There is no way to tell whether the split had already advanced this lookahead, so discard
      // it.
      segment.store(at, slot.with_lookahead(Lookahead::spent()));
    }
  });
}

}  // namespace stillcached::dash
