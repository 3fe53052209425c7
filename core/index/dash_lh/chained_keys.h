#pragma once

#include <atomic>
#include <vector>

#include "core/index/dash_lh/chains.h"

namespace stillcached::dash_lh {

/// A snapshot of the keys in a segment's chain, with their hashes, for a split, a recovery or a
/// self-check. Requires that no other thread writes to the chain.
struct ChainedKeys {
  ChainedKeys(const Chains& chains, const Node& node, const ReferenceHasher& hasher) {
    chains.any_slot(node, [this](std::atomic<dash::Slot>& slot) {
      if (slot.load().empty()) return false;
      slots.push_back(&slot);
      references.push_back(slot.load().reference());
      return false;
    });
    hashes.resize(references.size());
    if (!references.empty()) hasher.hash_all(references, hashes);
  }

  /// The slots of the keys that move to the new segment when a segment of `depth` splits.
  std::vector<std::atomic<dash::Slot>*> leaving(unsigned depth) const {
    std::vector<std::atomic<dash::Slot>*> chosen;
    for (std::size_t i = 0; i < slots.size(); ++i) {
      if (leaves(i, depth)) chosen.push_back(slots[i]);
    }
    return chosen;
  }
  bool leaves(std::size_t key, unsigned depth) const {
    return (hashes[key] & dash::split_bit(depth)) != 0;
  }

  std::vector<std::atomic<dash::Slot>*> slots;
  std::vector<Reference> references;
  std::vector<Hash> hashes;
};

}  // namespace stillcached::dash_lh
