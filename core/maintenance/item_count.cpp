#include "core/maintenance/item_count.h"

#include <algorithm>
#include <random>
#include <vector>

#include "core/catalog/segment_walk.h"

namespace stillcached {
namespace {

ItemCount count_by_index(Catalog& catalog, const Reporter& report) {
  constexpr std::size_t kLeastSampleBytes = std::size_t{256} << 20;
  constexpr std::uint64_t kLeastSampleItems = 1000;
  std::vector<ExtentId> extents = catalog.segments().list();
  std::erase_if(extents,
                [&](ExtentId extent) { return catalog.flush_all_rule().covers_segment(extent); });
  std::ranges::shuffle(extents, std::mt19937_64(catalog.pool().identity().hash_seed));

  const UnixTime now = catalog.clock().now();
  if (catalog.flush_all_rule().is_due(now)) return {};
  EpochParticipant participant(catalog.epochs());
  Progress progress(report, "counting the items", extents.size());
  std::uint64_t items = 0;
  std::size_t segments_read = 0;
  for (const ExtentId extent : extents) {
    if (segments_read * catalog.pool().extent_bytes() >= kLeastSampleBytes &&
        items >= kLeastSampleItems) {
      return {.items = items * extents.size() / segments_read, .is_exact = false};
    }
    for_each_visible_item(catalog, participant, extent, now, [&](Record) { ++items; });
    ++segments_read;
    progress.step();
  }
  return {.items = items};
}

}  // namespace

Store open_for_reading(PoolImage& image, const Clock& clock, const StoreOptions& options) {
  const StartOptions start = {
      .report = options.start.report, .serves = false, .thread_count = options.start.thread_count};
  StartPlan plan = plan_start(image.pool(), clock, start);
  // If the index must be rebuilt, use an engine that lives in DRAM. An index in the image would
  // take DRAM as well, and might have to evict items to fit.
  if (plan.index_start == IndexStart::empty) plan.engine = CuckooIndex::kName;
  image.allow_changes();
  return {image.pool(),
          clock,
          {.start = start, .serving = {.when_full = options.serving.when_full}},
          plan};
}

ItemCount count_items(Store& store, const Reporter& report) {
  try {
    return count_by_index(store.catalog(), report);
  } catch (const IndexDamage&) {
    store.rebuild_index();
    return count_by_index(store.catalog(), report);
  }
}

}  // namespace stillcached
