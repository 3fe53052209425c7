#include "core/housekeeping.h"

#include <algorithm>
#include <utility>

#include "core/paging/index_folios.h"

namespace stillcached {

ResizeOutcome step_resize(Catalog& catalog) {
  try {
    return catalog.index().resize_step();
  } catch (const IndexDamage&) {
    catalog.index_health().note_damage();
    return ResizeOutcome::idle;
  }
}

bool step_cleaner(Store& store, LogReading reading) {
  try {
    return store.cleaner().step(reading);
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
  if (Tier* tier = store.tier()) {
    tier_watch_thread_.emplace("tier-watch", tier_watch_doorbell_, [tier] {
      tier->watch(std::chrono::steady_clock::now());
      return std::chrono::milliseconds(250);
    });
  }
  if (catalog.pool().is_on_disk()) start_paging_threads();
  if (!catalog.segments().syncs().is_needed()) return;
  store.set_reports_pressure(true);
  sync_thread_.emplace("sync", catalog.group_commit().doorbell(),
                       [&catalog] { return catalog.group_commit().step(); });
}

Housekeeping::~Housekeeping() { store_.set_reports_pressure(false); }

void Housekeeping::start_rehash_threads() {
  Catalog& catalog = store_.catalog();
  rehash_threads_.emplace(catalog.index_context(), rehash_thread_count_,
                          [&catalog] { return step_resize(catalog); });
}

void Housekeeping::start_paging_threads() {
  PageReader& reader = store_.page_reader();
  while (page_readers_.size() < PageReader::kThreads) {
    page_readers_.emplace_back("page-reader", reader.doorbell(),
                               [&reader] { return std::chrono::hours(reader.step() ? 0 : 1); });
  }
  index_folios_thread_.emplace("index-folios", index_folios_doorbell_,
                               [folios = IndexFolios(store_.catalog())]() mutable {
                                 return folios.step(processor_time_of_other_threads());
                               });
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
  return clean();
}

std::chrono::microseconds Housekeeping::clean() {
  using std::chrono::steady_clock;
  constexpr std::chrono::microseconds kLongestSleep = std::chrono::seconds(1);
  const steady_clock::time_point began = steady_clock::now();
  const bool is_rested = reading_pacer_.rest_left(began).count() == 0;
  const bool has_more_work =
      step_cleaner(store_, is_rested ? LogReading::proceeds : LogReading::pauses);
  if (!store_.cleaner().is_reading_log())
    return has_more_work ? std::chrono::microseconds(0) : kLongestSleep;
  if (is_rested)
    reading_pacer_.note_work(began, steady_clock::now(), processor_time_of_other_threads());
  if (has_more_work) return {};
  return std::min(reading_pacer_.rest_left(steady_clock::now()), kLongestSleep);
}

}  // namespace stillcached
