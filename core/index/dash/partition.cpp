#include "core/index/dash/partition.h"

#include <bit>
#include <cstddef>
#include <span>

namespace stillcached::dash {
namespace {

bool contains(const SlotSet& set, Position at) { return (set[at.bucket] >> at.slot & 1) != 0; }

bool needs_hash(Position at, Slot slot) {
  return !slot.empty() && (at.in_stash() || slot.lookahead().is_spent());
}

}  // namespace

void Partition::survey() {
  std::array<Position, kSegmentSlots> positions;
  std::array<Slot, kSegmentSlots> slots;
  std::array<Reference, kSegmentSlots> references;
  std::size_t count = 0;
  leaving_ = {};
  for_each_position(0, [&](Position at) {
    const Slot slot = segment_.load(at);
    // Within an epoch a reference names one record, so a hash from an earlier survey still holds.
    if (needs_hash(at, slot) && entries_[at.bucket][at.slot].hashed != slot.reference()) {
      positions[count] = at;
      slots[count] = slot;
      references[count++] = slot.reference();
    } else {
      assign(at, slot);
    }
  });
  if (count == 0) return;

  std::array<Hash, kSegmentSlots> hashes;
  hasher_.hash_all(std::span(references).first(count), std::span(hashes).first(count));
  for (std::size_t i = 0; i < count; ++i) {
    Entry& entry = entries_[positions[i].bucket][positions[i].slot];
    entry.hashed = references[i];
    entry.hash = hashes[i];
    assign(positions[i], slots[i]);
  }
}

void Partition::assign(Position at, Slot slot) {
  Entry& entry = entries_[at.bucket][at.slot];
  entry.deepened = slot;
  if (slot.empty()) return;
  bool leaves = false;
  if (needs_hash(at, slot)) {
    leaves = (entry.hash & split_bit(depth_)) != 0;
    if (!at.in_stash()) entry.deepened = slot.with_lookahead(Lookahead::of(entry.hash, depth_ + 1));
  } else {
    leaves = slot.lookahead().next_bit();
    entry.deepened = slot.with_lookahead(slot.lookahead().after_split());
  }
  leaving_[at.bucket] |= static_cast<std::uint8_t>(static_cast<unsigned>(leaves) << at.slot);
}

unsigned Partition::stashed_count() const {
  unsigned count = 0;
  for_each_position(kFirstStashBucket, [&](Position at) {
    if (!entries_[at.bucket][at.slot].deepened.empty()) ++count;
  });
  return count;
}

bool Partition::can_part_stash_from(Hash hash) const {
  bool differs = false;
  for_each_position(kFirstStashBucket, [&](Position at) {
    const Entry& entry = entries_[at.bucket][at.slot];
    if (!entry.deepened.empty() && prefix_of(entry.hash ^ hash, kMaxDepth) != 0) differs = true;
  });
  return differs;
}

unsigned Partition::leaving_count() const {
  unsigned count = 0;
  for (const std::uint8_t slots : leaving_) count += std::popcount(slots);
  return count;
}

void Partition::copy_leaving_to(Segment& sibling) const {
  // A key's home does not depend on the depth, so it keeps its position and always fits.
  for_each_position(0, [&](Position at) {
    const Slot slot = entries_[at.bucket][at.slot].deepened;
    sibling.store(at, contains(leaving_, at) ? slot : Slot());
  });
  sibling.rebuild_headers(depth_ + 1, true);
}

void Partition::remove_leaving() const {
  // The new depth comes first: it tells a reader that misses a key to look in the sibling.
  segment_.rebuild_headers(depth_ + 1, true);
  for_each_position(0, [&](Position at) {
    const Slot slot = entries_[at.bucket][at.slot].deepened;
    segment_.store(at, contains(leaving_, at) ? Slot() : slot);
  });
  segment_.rebuild_headers(depth_ + 1, true);
}

void Partition::finish_removal(Segment& segment, const SlotSet& leaving) {
  for_each_position(0, [&](Position at) {
    const Slot slot = segment.load(at);
    if (contains(leaving, at)) {
      segment.store(at, Slot());
    } else if (!slot.empty() && !at.in_stash()) {
      // Nothing tells whether the lookahead is from before the split or after it.
      segment.store(at, slot.with_lookahead(Lookahead::spent()));
    }
  });
}

}  // namespace stillcached::dash
