#include "core/recovery/rebuild.h"

#include <stdexcept>
#include <string>
#include <vector>

#include "core/recovery/make_room.h"
#include "core/recovery/replay.h"

namespace stillcached {
namespace {

bool fits(Catalog& catalog, std::string_view engine, ExpectedSize expected, const Reporter& report,
          std::size_t thread_count = 1) {
  if (Replay(catalog, report).run(engine, expected, thread_count)) return true;
  catalog.drop_index();
  return false;
}

/// Voids the log's dead records. To find them when a whole index does not fit, it indexes one share
/// of the keys at a time. That index is Dash, whatever the pool's engine, since Dash can start in a
/// single extent. Returns false if even the smallest share does not fit.
bool purge_log(Catalog& catalog, const Reporter& report) {
  constexpr std::uint64_t kMostShares = 1024;
  for (KeyShare share = {.number = 0, .count = 4}; share.count <= kMostShares;) {
    Replay replay(catalog, report, share);
    const bool has_fitted = replay.run(DashIndex::kName, {});
    if (has_fitted) replay.purge();
    catalog.drop_index();
    share = has_fitted ? KeyShare{share.number + 1, share.count} : KeyShare{0, share.count * 4};
    if (share.number == share.count) return true;
  }
  return false;
}

ExpectedSize size_for_purged_log(Catalog& catalog, const Reporter& report) {
  ExpectedSize size = {.bytes = catalog.pool().budget_bytes(), .most_keys = 0};
  const std::vector<ExtentId> extents = catalog.segments().list();
  Progress progress(report, "counting the records", extents.size());
  for (const ExtentId extent : extents) {
    progress.step();
    for (SegmentReader reader(catalog.pool(), extent); reader.next() != kNoReference;)
      ++size.most_keys;
  }
  return size;
}

}  // namespace

StartKind rebuild_index(Catalog& catalog, std::string_view engine, std::size_t thread_count,
                        const Reporter& report) {
  // The size of the old index is the best guess at the size of the new one.
  const ExpectedSize old_size = {.bytes = catalog.drop_index()};
  if (fits(catalog, engine, old_size, report, thread_count)) return StartKind::rebuilt;
  // Try again with a single thread, which packs an index more tightly.
  if (thread_count > 1 && fits(catalog, engine, old_size, report)) return StartKind::rebuilt;
  if (Index::residence_of(engine) == Residence::memory) {
    throw std::runtime_error("there is not enough memory for a " + std::string(engine) +
                             " index; choose another --index, or raise ulimit -v");
  }

  // Dead records take room in the log that the index could use, and take slots in the index while
  // it is being loaded. Remove them, and try again.
  if (purge_log(catalog, report)) {
    catalog.pool().sync_all();
    compact_purged_log(catalog.log(), report);
    const auto fits_now = [&] {
      return fits(catalog, engine, size_for_purged_log(catalog, report), report);
    };
    if (fits_now()) return StartKind::rebuilt;
    if (catalog.free_extents().when_full() == WhenFull::evict) {
      report.announce_loss();
      while (evict_oldest_segments(catalog.log())) {
        if (fits_now()) return StartKind::rebuilt_with_evictions;
      }
    }
  }
  throw std::runtime_error("the pool is too full to build a " + std::string(engine) +
                           " index; choose another --index, or allow eviction by dropping -M");
}

}  // namespace stillcached
