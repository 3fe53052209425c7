#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "core/store.h"

namespace stillcached::testing {

/// What happened in a simulation, so that a test can require that it did.
using EventCounts = std::map<std::string, std::uint64_t>;

/// Adds what `store` has done since it was opened.
inline void add_progress(Store& store, EventCounts& events) {
  const StoreStats stats = store.stats();
  events["resizes"] += stats.index.resizes;
  for (const auto& [name, count] : stats.index.details) {
    if (name == "merges" || name == "shrinks") events["shrinks"] += count;
    if (name == "replacements") events["index replacements"] += count;
  }
  events["segments cleaned"] += stats.segments_cleaned;
  events["bytes copied"] += stats.bytes_copied;
  events["evictions"] += stats.items_evicted;
  events["prefix sweeps"] += store.cleaner().counters().prefix_sweeps.value();
  if (!store.has_tier()) return;
  const TierCounters& tier = store.tier_counters();
  events["demotions"] += tier.demoted_items.value();
  events["reads from the tier"] += tier.values_read.value();
  events["promotions"] += tier.promoted_items.value();
  events["values compacted"] += tier.compacted_items.value();
  events["pages reclaimed"] += tier.pages_reclaimed.value();
  events["pages dropped"] += tier.pages_evicted.value();
}

}  // namespace stillcached::testing
