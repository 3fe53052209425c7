/// The part of Store that opens the tier and reports on it.
#include <algorithm>
#include <stdexcept>
#include <utility>

#include "core/store.h"

namespace stillcached {

std::uint64_t Store::open_tier(std::vector<TierSource> files, TierOptions options) {
  TierPages& pages = catalog_.tier_pages();
  // A record that has replaced a stub must be durable before that stub is dropped; see
  // PageReclaimer::free.
  const auto sync_log = [this] { catalog_.segments().syncs().run(); };
  StubTotal lost;
  for (std::uint32_t slot = 0; slot < PageId::kMaxFiles; ++slot) {
    if (pages.table(slot) == nullptr || std::ranges::count(files, slot, &TierSource::slot) > 0)
      continue;
    sync_log();
    lost += pages.remove_file(slot);
  }
  if (files.empty()) {
    if (lost.items > 0 && !catalog_.may_evict()) cleaner_.measure_quota();
    return lost.items;
  }

  const PageTable::TakeExtent take_extent = [this] { return take_extent_for_tier(); };
  auto opened = std::make_unique<Tier>(pages, std::move(options), read_subscribers_);
  for (auto& [slot, spec, device] : files) {
    if (!slot) {
      catalog_.log().eras().keep_ceiling_ahead();
      slot = pages.add_file(spec, catalog_.log().eras().advance().value(), take_extent);
    } else if (pages.table(*slot)->spec() != spec) {
      sync_log();
      lost += pages.resize_file(*slot, spec, take_extent);
    }
    opened->add_file(*slot, std::move(device));
  }
  opened->counters().lost_items.add(lost.items);
  tier_ = std::move(opened);
  cleaner_.use_tier(*tier_);
  // The last measurement took it that nothing could be demoted.
  if (!catalog_.may_evict()) cleaner_.measure_quota();
  return lost.items;
}

ExtentId Store::take_extent_for_tier() {
  for (std::size_t steps = 0; steps < catalog_.pool().extent_count(); ++steps) {
    if (const std::optional<ExtentId> extent = catalog_.free_extents().take(Claim::index))
      return *extent;
    if (!cleaner_.step()) break;
  }
  throw std::runtime_error(
      "the pool has no room for the table of its pages; raise -m or ext_page_size");
}

std::optional<TierStats> Store::tier_stats() {
  if (!tier_) return std::nullopt;
  TierStats stats = {.buffer_bytes = tier_->options().buffer_bytes,
                     .policy = tier_->policy(),
                     .live = tier_->pages().live(),
                     .pages = tier_->pages().states()};
  tier_->for_each_file([&](TierFile& file) {
    ++stats.files;
    stats.failing_files += file.is_failing(catalog_.clock().now()) ? 1 : 0;
    stats.queued_reads += file.reads().queued_jobs();
  });
  return stats;
}

}  // namespace stillcached
