#include "core/index/cuckoo/path.h"

#include <algorithm>
#include <cstdint>
#include <span>

namespace stillcached::cuckoo {
namespace {

constexpr std::size_t kMaxBucketsSearched = 1500;

/// A node of the breadth-first search: a bucket, and the move that would put a key into it.
struct Stop {
  std::size_t bucket;
  std::uint64_t entry;  ///< an Entry as a plain word, so that the array needs no initialising
  std::uint16_t parent;
  std::uint8_t slot;
  std::uint8_t depth;
};

}  // namespace

std::optional<Path> Path::find(const Table& table, const Probe& probe) {
  std::array<Stop, kMaxBucketsSearched> stops;
  stops[0] = {probe.first, 0, 0, 0, 0};
  stops[1] = {probe.second, 0, 0, 0, 0};
  std::size_t queued = 2;
  std::size_t expanded = 0;
  for (std::size_t examined = 0; expanded < queued; ++expanded) {
    for (; examined < queued; ++examined) {
      if (table.bucket(stops[examined].bucket).vacant().empty()) continue;
      Path path;
      for (const Stop* stop = &stops[examined]; stop->depth > 0; stop = &stops[stop->parent]) {
        path.moves_[path.length_++] = {stops[stop->parent].bucket, stop->slot,
                                       std::bit_cast<Entry>(stop->entry)};
      }
      return path;
    }
    const Stop& stop = stops[expanded];
    if (stop.depth == kMaxMoves || queued + kSlotsPerLine > stops.size()) break;
    for (int slot = 0; slot < kSlotsPerLine; ++slot) {
      const Entry entry = table.bucket(stop.bucket).load(slot);
      if (entry.is_empty()) continue;
      const std::size_t other = table.other_bucket(stop.bucket, entry);
      // All eight buckets are prefetched before the first is examined.
      prefetch(&table.bucket(other));
      stops[queued++] = {other, std::bit_cast<std::uint64_t>(entry),
                         static_cast<std::uint16_t>(expanded), static_cast<std::uint8_t>(slot),
                         static_cast<std::uint8_t>(stop.depth + 1)};
    }
  }
  return std::nullopt;
}

bool Path::follow(Table& table) const {
  return std::ranges::all_of(std::span(moves_).first(length_), [&table](const Move& move) {
    return table.move(move.bucket, move.slot, move.entry);
  });
}

}  // namespace stillcached::cuckoo
