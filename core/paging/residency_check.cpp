#include "core/paging/residency_check.h"

#include <algorithm>
#include <utility>

namespace stillcached {
namespace {

using Ranges = std::vector<PageCache::Bytes>;

/// How much is read of a record whose size is still unknown. A longer one may need a second read.
constexpr std::size_t kLikelyRecordBytes = 1024;

/// Calls `visit` for each reference that a search for `hash` would look at, and reads no record.
template <typename Visit>
void for_each_match(Catalog& catalog, Hash hash, Visit visit) {
  catalog.index().find(hash, [&](Reference reference) {
    visit(reference);
    return false;
  });
}

/// Joins the ranges that overlap or touch, as the pieces of a value mostly do.
Ranges coalesced(Ranges ranges) {
  std::ranges::sort(ranges, {}, &PageCache::Bytes::data);
  Ranges joined;
  for (const PageCache::Bytes range : ranges) {
    if (joined.empty() || range.data() > std::to_address(joined.back().end())) {
      joined.push_back(range);
    } else {
      joined.back() = {joined.back().data(), std::max(std::to_address(joined.back().end()),
                                                      std::to_address(range.end()))};
    }
  }
  return joined;
}

}  // namespace

void ResidencyCheck::poll_faults() {
  const std::uint64_t faults = page_cache_.major_faults_of_thread();
  if (std::exchange(major_faults_, faults) != faults) checks_left_ = kChecksAfterMiss;
}

Ranges ResidencyCheck::missing_for(const Key& key, const ValueAccess& access) {
  Ranges missing;
  if (expects_misses()) {
    --checks_left_;
    missing = missing_records(key.hash);
  }
  if (missing.empty() && access.kind != ValueAccess::Kind::none) {
    const Reference item = catalog_.find_item(key);
    if (item != kNoReference && catalog_.segments().record(item).kind() == RecordKind::large_item &&
        catalog_.segments().is_intact(item)) {
      missing = missing_pieces(key, access.runs_of(catalog_.segments().record(item).large_value()));
    }
  }
  if (!missing.empty()) checks_left_ = kChecksAfterMiss;
  return missing;
}

Ranges ResidencyCheck::missing_records(Hash hash) const {
  Ranges missing;
  for_each_match(catalog_, hash, [&](Reference reference) {
    const PageCache::Bytes header = range_at(reference, sizeof(RecordHeader));
    if (header.empty()) return;
    if (!page_cache_.holds(header))
      return missing.push_back(range_at(reference, kLikelyRecordBytes));
    if (!catalog_.segments().is_within_bounds(reference)) return;
    const std::size_t bytes = catalog_.segments().record(reference).size_bytes();
    const bool spans_pages = reference % kSmallPageBytes + bytes > kSmallPageBytes;
    if (spans_pages && !page_cache_.holds(range_at(reference, bytes))) {
      missing.push_back(range_at(reference, bytes));
    }
  });
  return missing;
}

Ranges ResidencyCheck::missing_pieces(const Key& key, const LargeValue& value) const {
  Ranges ranges;
  for (const PieceRun& run : value.runs()) {
    for (std::uint32_t number = 0; number < run.piece_count(); ++number) {
      const std::size_t bytes =
          Record::aligned(piece_overhead_bytes(key.bytes.size()) + run.bytes_of_piece(number));
      for_each_match(catalog_, Catalog::piece_hash(key, run.id, number),
                     [&](Reference piece) { ranges.push_back(range_at(piece, bytes)); });
    }
  }
  ranges = coalesced(std::move(ranges));
  std::erase_if(
      ranges, [this](PageCache::Bytes range) { return range.empty() || page_cache_.holds(range); });
  return ranges;
}

void ResidencyCheck::start_reading(std::span<const Hash> hashes) {
  // The check of a single key starts its read just as early.
  if (hashes.size() < 2) return;
  catalog_.index().with_each_engine([&](auto& engine) {
    for (const Hash hash : hashes) {
      engine.for_each_candidate(hash, [this](Reference found) { start_reading_header(found); });
    }
  });
}

void ResidencyCheck::start_reading_header(Reference reference) const {
  const PageCache::Bytes range = range_at(reference, kLikelyRecordBytes);
  if (!range.empty()) page_cache_.start_reading(range);
}

/// Cut off at the end of the extent, and empty if `reference` lies outside the pool.
PageCache::Bytes ResidencyCheck::range_at(Reference reference, std::size_t bytes) const {
  const Pool& pool = catalog_.pool();
  if (reference >> pool.extent_shift() >= pool.table_rows()) return {};
  return {pool.at(reference),
          std::min(bytes, pool.extent_bytes() - catalog_.segments().offset_of(reference))};
}

}  // namespace stillcached
