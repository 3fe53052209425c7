#include "core/recovery/make_room.h"

#include <stdexcept>
#include <vector>

#include "core/log/segment_reader.h"

namespace stillcached {
namespace {

std::size_t live_bytes_in(const Segments& segments, ExtentId extent) {
  std::size_t bytes = 0;
  SegmentReader reader(segments.pool(), extent);
  while (const Reference reference = reader.next())
    bytes += segments.record(reference).size_bytes();
  return bytes;
}

void copy_records(Log& log, ExtentId extent) {
  SegmentReader reader(log.segments().pool(), extent);
  while (const Reference reference = reader.next()) {
    const std::size_t bytes = log.segments().record(reference).size_bytes();
    Append append = log.copy_head().reserve(bytes, Claim::cleaning);
    if (!append) {
      throw std::runtime_error("the pool has no free extent to compact its log into");
    }
    append.write_copy_of(reference);
    append.commit();
  }
}

}  // namespace

void compact_purged_log(Log& log, const Reporter& report) {
  Segments& segments = log.segments();
  const std::size_t extent_bytes = segments.pool().extent_bytes();
  const std::vector<ExtentId> extents = segments.list();
  Progress progress(report, "compacting the log", extents.size());
  for (const ExtentId extent : extents) {
    progress.step();
    // Keep a segment in the evicting state. That state is the only evidence that clients may have
    // been told that its items are gone.
    if (segments.pool().entry(extent).cleaning() == Cleaning::evicting) continue;
    if (live_bytes_in(segments, extent) > extent_bytes - extent_bytes / 16) continue;
    log.eras().keep_ceiling_ahead();
    copy_records(log, extent);
    segments.syncs().run();
    segments.retire(extent);
  }
  log.seal();
  // Which records in the new segments are live may still change, so the usage scan must count those
  // segments too.
  for (const ExtentId extent : segments.list()) segments.usage_entry(extent).counted_bytes = 0;
}

bool evict_oldest_segments(Log& log) {
  const std::vector<ExtentId> extents = log.segments().list();
  if (extents.empty()) return false;
  for (std::size_t oldest = 0; oldest <= extents.size() / 16; ++oldest) {
    log.segments().retire(extents[oldest]);
  }
  return true;
}

}  // namespace stillcached
