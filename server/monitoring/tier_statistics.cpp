#include "server/monitoring/tier_statistics.h"

#include <fmt/core.h>

namespace stillcached {
namespace {

struct PageTotals {
  std::size_t free_pages = 0;
  std::size_t used_pages = 0;
  std::size_t used_bytes = 0;
  std::size_t all_bytes = 0;
};

PageTotals totals_of(const TierStats& tier) {
  PageTotals totals;
  for (const PageState& page : tier.pages) {
    ++(page.opening != 0 ? totals.used_pages : totals.free_pages);
    totals.used_bytes += page.opening != 0 ? page.page_bytes : 0;
    totals.all_bytes += page.page_bytes;
  }
  return totals;
}

}  // namespace

void report_extstore(Store& store, Report& report) {
  const std::optional<TierStats> tier = store.tier_stats();
  if (!tier) return;
  const TierCounters& counts = store.tier_counters();
  const PageTotals pages = totals_of(*tier);
  report.add_count("get_extstore", counts.values_read.value());
  report.add_count("recache_from_extstore", counts.promoted_items.value());
  report.add_count("miss_from_extstore", counts.failed_fetches.value());
  report.add_count("badcrc_from_extstore", counts.bad_checksums.value());
  report.add("extstore_compact_lost", counts.lost_in_compaction.value());
  report.add("extstore_compact_rescues", counts.compacted_items.value());
  report.add("extstore_page_allocs", counts.pages_opened.value());
  report.add("extstore_page_evictions", counts.pages_evicted.value());
  report.add("extstore_page_reclaims", counts.pages_reclaimed.value());
  report.add("extstore_pages_free", pages.free_pages);
  report.add("extstore_pages_used", pages.used_pages);
  report.add("extstore_objects_evicted", counts.evicted_items.value());
  report.add("extstore_objects_read", counts.values_read.value());
  report.add("extstore_objects_written",
             counts.demoted_items.value() + counts.compacted_items.value());
  report.add("extstore_objects_used", tier->live.items);
  report.add("extstore_bytes_evicted", counts.evicted_bytes.value());
  report.add("extstore_bytes_written", counts.bytes_written.value());
  report.add("extstore_bytes_read", counts.bytes_read.value());
  report.add("extstore_bytes_used", tier->live.entry_bytes);
  report.add("extstore_bytes_fragmented",
             pages.used_bytes - std::min(pages.used_bytes, tier->live.entry_bytes));
  report.add("extstore_limit_maxbytes", pages.all_bytes);
  report.add("extstore_io_queue", tier->queued_reads);
  // No read is refused or given up, no value waits in the pool for its turn, and pages have no
  // buckets.
  report.add("extstore_memory_pressure", "0.00");
  for (const char* name : {"get_aborted_extstore", "get_oom_extstore", "extstore_compact_resc_cold",
                           "extstore_compact_resc_old", "extstore_compact_skipped"}) {
    report.add(name, 0);
  }
}

void report_extstore_settings(Store& store, Report& report) {
  const std::optional<TierStats> tier = store.tier_stats();
  report.add("ext_item_size", tier ? tier->policy.least_value_bytes : 0);
  report.add("ext_item_age", tier ? tier->policy.most_age_seconds : 0);
  report.add("ext_recache_rate", tier && tier->policy.promotes ? 1 : 0);
  report.add("ext_wbuf_size", tier ? tier->buffer_bytes : 0);
}

void report_pages(Store& store, Report& report) {
  std::size_t number = 0;
  for (const PageState& page : store.tier_stats().value_or(TierStats()).pages) {
    const std::string prefix = fmt::format("{}:", number++);
    report.add(prefix + "version", page.opening);
    report.add(prefix + "bytes", page.live.entry_bytes);
    report.add(prefix + "bucket", 0);
    report.add(prefix + "free_bucket", 0);
  }
}

void report_tier(Store& store, Report& report) {
  const std::optional<TierStats> tier = store.tier_stats();
  report.add("files", tier ? tier->files : 0);
  if (!tier) return;
  const TierCounters& counts = store.tier_counters();
  report.add("failing_files", tier->failing_files);
  report.add("limit_bytes", totals_of(*tier).all_bytes);
  report.add("items", tier->live.items);
  report.add("live_bytes", tier->live.entry_bytes);
  report.add("stub_bytes", tier->live.record_bytes);
  report.add("demoted_items", counts.demoted_items.value());
  report.add("demoted_bytes", counts.demoted_bytes.value());
  report.add("written_bytes", counts.bytes_written.value());
  report.add("read_errors", counts.read_errors.value());
  report.add("write_errors", counts.write_errors.value());
  report.add("timeouts", counts.timeouts.value());
  report.add("lost_items", counts.lost_items.value());
  report.add("evicted_stubs", counts.evicted_stubs.value());
}

}  // namespace stillcached
