#include "core/catalog/removal_history.h"

#include <algorithm>
#include <bit>

namespace stillcached {
namespace {

/// One key's entry. It is zero if it is empty.
struct HistoryEntry {
  std::uint32_t is_used : 1;
  std::uint32_t removal : 2;
  /// How often the sample can be halved before the key leaves it. After that the entry counts as
  /// empty, so halving need not go through the table.
  std::uint32_t most_halvings : 5;
  std::uint32_t fingerprint : 24;

  static HistoryEntry of(std::uint64_t hash, Removal removal = {}) {
    // The lowest 12 bits choose the bucket, and the highest decide about the sample.
    return {1, static_cast<std::uint32_t>(removal) & 3U,
            SpatialSample::most_halvings_of(hash) & 31U,
            static_cast<std::uint32_t>(hash >> 12) & 0xff'ffffU};
  }
  static HistoryEntry in(const std::atomic<std::uint32_t>& slot) {
    return std::bit_cast<HistoryEntry>(slot.load(std::memory_order_relaxed));
  }

  bool has_key_of(HistoryEntry other) const {
    return is_used != 0 && fingerprint == other.fingerprint;
  }
};

}  // namespace

RemovalHistory::Bucket& RemovalHistory::bucket_of(std::uint64_t hash) const {
  return buckets_.as<Bucket>()[hash % (kEntries / kEntriesPerBucket)];
}

std::optional<Removal> RemovalHistory::find(std::uint64_t hash) const {
  if (!sample().contains(hash)) return std::nullopt;
  const HistoryEntry wanted = HistoryEntry::of(hash);
  for (const std::atomic<std::uint32_t>& slot : bucket_of(hash)) {
    const HistoryEntry entry = HistoryEntry::in(slot);
    if (entry.has_key_of(wanted)) return static_cast<Removal>(entry.removal);
  }
  return std::nullopt;
}

[[gnu::noinline]] void RemovalHistory::insert(std::uint64_t hash, Removal removal) {
  const HistoryEntry fresh = HistoryEntry::of(hash, removal);
  Bucket& bucket = bucket_of(hash);
  auto* slot = std::ranges::find_if(
      bucket, [&](const auto& other) { return HistoryEntry::in(other).has_key_of(fresh); });
  while (slot == bucket.end()) {
    unsigned halvings = halvings_.load(std::memory_order_relaxed);
    if (fresh.most_halvings < halvings) return;
    slot = std::ranges::find_if(bucket, [&](const auto& other) {
      const HistoryEntry entry = HistoryEntry::in(other);
      return entry.is_used == 0 || entry.most_halvings < halvings;
    });
    if (slot != bucket.end()) break;
    if (halvings < most_halvings_.load(std::memory_order_relaxed)) {
      halvings_.compare_exchange_strong(halvings, halvings + 1, std::memory_order_relaxed);
    } else {
      slot = &bucket[fresh.fingerprint % kEntriesPerBucket];
    }
  }
  slot->store(std::bit_cast<std::uint32_t>(fresh), std::memory_order_relaxed);
}

void RemovalHistory::note_item_count(std::size_t items) {
  const unsigned wanted =
      std::min(static_cast<unsigned>(std::bit_width(items * kKeysPerItem / kEntries)),
               SpatialSample::kMostHalvings);
  if (wanted > most_halvings_.load(std::memory_order_relaxed))
    most_halvings_.store(wanted, std::memory_order_relaxed);
}

}  // namespace stillcached
