#include "core/log/recovery/rebuild.h"

#include <stdexcept>
#include <string>

#include "core/log/recovery/replay.h"
#include "core/log/recovery/shed.h"

namespace stillcached {
namespace {

bool fits(Catalog& catalog, std::string_view engine, std::size_t expected_bytes,
          const Reporter& report) {
  if (Replay(catalog, report).run(engine, expected_bytes)) return true;
  catalog.drop_index();
  return false;
}

/// Finds the dead records with an index that holds only a share of the keys at a time. That
/// index is Dash, whatever the pool's engine, since Dash can start in a single extent.
bool purge_log(Catalog& catalog, const Reporter& report) {
  constexpr std::uint64_t kMostShares = 1024;
  for (KeyShare share = {.number = 0, .count = 4}; share.count <= kMostShares;) {
    Replay replay(catalog, report, share);
    const bool has_fitted = replay.run(DashIndex::kName, catalog.pool.budget_bytes());
    if (has_fitted) replay.purge();
    catalog.drop_index();
    share = has_fitted ? KeyShare{share.number + 1, share.count} : KeyShare{0, share.count * 4};
    if (share.number == share.count) return true;
  }
  return false;
}

}  // namespace

StartKind rebuild_index(Catalog& catalog, std::string_view engine, const Reporter& report) {
  // The old index is the best guess at the size of the new.
  if (fits(catalog, engine, catalog.drop_index(), report)) return StartKind::rebuilt;

  // Dead records pass through the index too, and take room that it could have.
  const std::size_t all_bytes = catalog.pool.budget_bytes();
  if (purge_log(catalog, report)) {
    catalog.pool.sync_all();
    compact_purged_log(catalog.log);
    if (fits(catalog, engine, all_bytes, report)) return StartKind::rebuilt;
    while (catalog.free_extents.when_full() == WhenFull::evict &&
           shed_oldest_segments(catalog.log)) {
      if (fits(catalog, engine, all_bytes, report)) return StartKind::rebuilt_with_evictions;
    }
  }
  throw std::runtime_error("the pool is too full to build a " + std::string(engine) +
                           " index; choose another --index, or allow eviction by dropping -M");
}

}  // namespace stillcached
