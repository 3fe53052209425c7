#include "core/log/large_value.h"

#include "core/base/check.h"

namespace stillcached {

std::size_t LargeValue::total_bytes() const {
  std::size_t bytes = 0;
  for (const PieceRun& run : runs()) bytes += run.total_bytes;
  return bytes;
}

std::size_t LargeValue::piece_count() const {
  std::size_t count = 0;
  for (const PieceRun& run : runs()) count += run.piece_count();
  return count;
}

Sequence LargeValue::version() const {
  Sequence newest = 0;
  for (const PieceRun& run : runs()) newest = std::max(newest, run.id);
  return newest;
}

LargeValue LargeValue::part(RunRange range) const {
  LargeValue result;
  result.add(runs().subspan(range.first, range.count));
  return result;
}

LargeValue LargeValue::with(RunRange range, const PieceRun& run) const {
  LargeValue result = part({0, range.first});
  if (run.total_bytes > 0) result.add({&run, 1});
  result.add(runs().subspan(range.first + range.count));
  return result;
}

// A run stays only if it is more than twice as long as the new one beside it. So the runs grow
// geometrically from the end inwards, and a rewrite makes a byte's run at least half as long again.
RunRange LargeValue::runs_to_merge(ValueEnd end, std::size_t added_bytes) const {
  // A shorter run is not worth the lookup and the header that it costs.
  constexpr std::size_t kLeastRunBytes = 512;
  std::size_t merged = 0;
  for (std::size_t new_bytes = added_bytes; merged < count_; ++merged) {
    const PieceRun& next = runs_[end == ValueEnd::front ? merged : count_ - 1 - merged];
    const bool has_room = count_ - merged < kMaxRuns;
    if (has_room && next.total_bytes > std::max(2 * new_bytes, kLeastRunBytes)) break;
    new_bytes += next.total_bytes;
  }
  return {static_cast<std::uint8_t>(end == ValueEnd::front ? 0 : count_ - merged),
          static_cast<std::uint8_t>(merged)};
}

void LargeValue::add(std::span<const PieceRun> more) {
  CHECK(count_ + more.size() <= kMaxRuns);
  for (const PieceRun& run : more) runs_[count_++] = run;
}

}  // namespace stillcached
