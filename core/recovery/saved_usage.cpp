#include "core/recovery/saved_usage.h"

#include <algorithm>
#include <cstring>
#include <span>
#include <vector>

namespace stillcached {
namespace {

/// Followed by `class_count` of SegmentUsage::SavedClass.
struct SavedSegment {
  ExtentId extent;
  std::uint32_t class_count;
  SegmentUsage::Summary summary;
};
static_assert(sizeof(SavedSegment) == 32);

template <typename T>
void put(std::vector<std::byte>& bytes, const T& value) {
  const auto added = std::as_bytes(std::span(&value, 1));
  bytes.insert(bytes.end(), added.begin(), added.end());
}

template <typename T>
T take(std::span<const std::byte>& bytes) {
  CHECK(bytes.size() >= sizeof(T));
  T value;
  std::memcpy(&value, bytes.data(), sizeof(T));
  bytes = bytes.subspan(sizeof(T));
  return value;
}

std::vector<std::byte> encode(Segments& segments, const TierPages& tier_pages) {
  std::vector<std::byte> bytes;
  put(bytes, segments.large_values().counts());
  const std::vector<TierPages::SavedPage> pages = tier_pages.saved_usage();
  put(bytes, std::uint64_t{pages.size()});
  for (const TierPages::SavedPage& page : pages) put(bytes, page);
  for (const ExtentId extent : segments.list()) {
    const UsageEntry& entry = segments.usage_entry(extent);
    if (!entry.is_counted()) continue;
    const std::vector<SegmentUsage::SavedClass> classes = entry.usage.saved_classes();
    put(bytes,
        SavedSegment{extent, static_cast<std::uint32_t>(classes.size()), entry.usage.summary()});
    for (const SegmentUsage::SavedClass& saved : classes) put(bytes, saved);
  }
  return bytes;
}

void decode(std::span<const std::byte> bytes, Segments& segments, TierPages& tier_pages) {
  segments.large_values().restore(take<LargeValueSizes::Counts>(bytes));
  std::vector<TierPages::SavedPage> pages(take<std::uint64_t>(bytes));
  for (TierPages::SavedPage& page : pages) page = take<TierPages::SavedPage>(bytes);
  tier_pages.restore_usage(pages);
  std::vector<SegmentUsage::SavedClass> classes;
  while (!bytes.empty()) {
    const auto segment = take<SavedSegment>(bytes);
    CHECK(segment.extent < segments.pool().table_rows());
    classes.clear();
    while (classes.size() < segment.class_count)
      classes.push_back(take<SegmentUsage::SavedClass>(bytes));
    UsageEntry& entry = segments.usage_entry(segment.extent);
    entry.usage.restore(segment.summary, classes);
    entry.counted_bytes = UsageEntry::kAll;
  }
}

/// Where saved usage of this size lies: in the free extents, in the order of their ids. Empty if
/// they cannot hold that much.
std::vector<std::span<std::byte>> places_for(const Pool& pool, std::size_t bytes) {
  std::vector<std::span<std::byte>> places;
  for (const ExtentId extent : pool.extents_in(ExtentUse::free)) {
    if (bytes == 0) break;
    places.push_back(pool.bytes_of(extent).first(std::min(bytes, pool.extent_bytes())));
    bytes -= places.back().size();
  }
  if (bytes > 0) places.clear();
  return places;
}

std::uint64_t checksum_of(std::span<const std::byte> bytes, const Pool& pool, Era era_ceiling) {
  return hash_bytes(bytes.data(), bytes.size(), pool.identity().hash_seed + era_ceiling);
}

}  // namespace

void save_usage(Catalog& catalog) {
  const Pool& pool = catalog.pool();
  pool.root().saved_usage_bytes = 0;
  // A damaged record stays in its segment's usage for ever, and only the usage scan removes the
  // pieces of an unfinished value.
  if (catalog.damage_found() > 0 || !catalog.large_writes().is_empty()) return;
  const std::vector<std::byte> bytes = encode(catalog.segments(), catalog.tier_pages());
  std::size_t written_bytes = 0;
  for (const std::span<std::byte> place : places_for(pool, bytes.size())) {
    pool.page_cache().prepare_window({place.data(), pool.extent_bytes()});
    std::memcpy(place.data(), &bytes[written_bytes], place.size());
    pool.persistence().flush_and_fence(FlushKind::root, place.data(), place.size());
    written_bytes += place.size();
  }
  pool.root().saved_usage_checksum = checksum_of(bytes, pool, pool.root().era_ceiling);
  pool.root().saved_usage_bytes = written_bytes;
}

void restore_usage(Catalog& catalog, Era era_ceiling) {
  const Pool& pool = catalog.pool();
  // The length is cleared first, so that an unreadable block ends no more than one start.
  const std::size_t saved_bytes = pool.root().saved_usage_bytes.exchange(0);
  constexpr std::size_t kMostSegmentBytes =
      sizeof(SavedSegment) + SegmentUsage::kClassCount * sizeof(SegmentUsage::SavedClass);
  const std::size_t most_bytes =
      sizeof(LargeValueSizes::Counts) + pool.extent_count() * kMostSegmentBytes +
      (2 * catalog.tier_pages().states().size() + 1) * sizeof(TierPages::SavedPage);
  if (saved_bytes > most_bytes) return;
  std::vector<std::byte> bytes;
  for (const std::span<std::byte> place : places_for(pool, saved_bytes)) {
    pool.page_cache().start_reading(place);
    bytes.insert(bytes.end(), place.begin(), place.end());
  }
  if (!bytes.empty() && checksum_of(bytes, pool, era_ceiling) == pool.root().saved_usage_checksum) {
    decode(bytes, catalog.segments(), catalog.tier_pages());
  }
}

}  // namespace stillcached
