#include "core/housekeeping.h"

#include <utility>

namespace stillcached {

ResizeOutcome step_resize(Catalog& catalog) {
  try {
    return catalog.index().resize_step();
  } catch (const IndexDamage&) {
    catalog.index_health().note_damage();
    return ResizeOutcome::idle;
  }
}

bool step_cleaner(Store& store) {
  try {
    return store.cleaner().step();
  } catch (const IndexDamage&) {
    store.catalog().index_health().note_damage();
    return true;
  }
}

Housekeeping::Housekeeping(Store& store, std::size_t rehash_thread_count, GiveUp give_up)
    : store_(store), rehash_thread_count_(rehash_thread_count), give_up_(std::move(give_up)) {
  Catalog& catalog = store.catalog();
  start_rehash_threads();
  cleaner_thread_.emplace("cleaner", catalog.free_extents().running_low(),
                          [this] { return clean_or_rebuild(); });
  if (!catalog.segments().syncs().is_needed()) return;
  sync_thread_.emplace("sync", catalog.group_commit().doorbell(),
                       [&catalog] { return catalog.group_commit().step(); });
}

void Housekeeping::start_rehash_threads() {
  Catalog& catalog = store_.catalog();
  rehash_threads_.emplace(catalog.index_context(), rehash_thread_count_,
                          [&catalog] { return step_resize(catalog); });
}

std::chrono::microseconds Housekeeping::clean_or_rebuild() {
  if (store_.catalog().index_health().is_damaged()) {
    rehash_threads_.reset();
    try {
      store_.rebuild_index();
    } catch (const std::runtime_error& error) {
      give_up_(error);
    }
    start_rehash_threads();
  }
  return std::chrono::seconds(step_cleaner(store_) ? 0 : 1);
}

}  // namespace stillcached
