#include "core/cleaner/usage_scan.h"

#include <algorithm>
#include <random>

#include "core/catalog/commit.h"
#include "core/catalog/segment_walk.h"

namespace stillcached {

UsageScan::UsageScan(Catalog& catalog, EpochParticipant& participant)
    : catalog_(catalog), participant_(participant) {
  list_segments();
}

void UsageScan::start_over() {
  catalog_.segments().large_values().clear();
  catalog_.tier_pages().restore_usage({});
  list_segments();
  for (const ExtentId extent : uncounted_)
    catalog_.segments().usage_entry(extent).counted_bytes = 0;
}

void UsageScan::list_segments() {
  uncounted_ = catalog_.segments().list();
  std::ranges::shuffle(uncounted_, std::mt19937_64(catalog_.log().eras().current()));
}

void UsageScan::count_next(std::size_t segments) {
  for (; segments > 0 && !uncounted_.empty(); uncounted_.pop_back()) {
    if (count_if_uncounted(uncounted_.back())) --segments;
  }
}

bool UsageScan::count_if_uncounted(ExtentId extent) {
  Segments& segments = catalog_.segments();
  UsageEntry& usage_entry = segments.usage_entry(extent);
  if (!catalog_.pool().owner(extent).is_segment() || usage_entry.is_counted()) return false;

  usage_entry.usage.reset(catalog_.clock().now());
  SegmentReader reader(catalog_.pool(), extent);
  walk_segment(catalog_, participant_, reader, [&](const WalkedRecord& walked) {
    const auto& [reference, record, key, index_hash] = walked;
    if (record.kind() == RecordKind::tombstone) return segments.note_live(extent, record);
    const KeyLocks::Guard lock(catalog_.locks(), key.hash);
    if (!catalog_.index().holds(index_hash, reference)) return;
    if (record.kind() == RecordKind::piece &&
        catalog_.find_owner(key, record.sequence()) == kNoReference) {
      return commit_removal(catalog_, key, reference);
    }
    segments.note_live(extent, record);
    if (record.kind() == RecordKind::stub)
      catalog_.tier_pages().add(record, segments.expiry_class(reference));
    // Release: a writer that sees its record as counted also sees the usage that includes it.
    usage_entry.counted_bytes.store(segments.offset_of(reference) + 1, std::memory_order_release);
  });
  usage_entry.counted_bytes = UsageEntry::kAll;
  segments.note_changed(extent);
  return true;
}

}  // namespace stillcached
