#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "core/store.h"

namespace stillcached::testing {

/// What happened in a simulation, so that a test can require that it did.
using Tally = std::map<std::string, std::uint64_t>;

/// Adds what `store` has done since it was opened.
inline void add_progress(Store& store, Tally& tally) {
  const StoreStats stats = store.stats();
  tally["resizes"] += stats.index.resizes;
  for (const auto& [name, count] : stats.index.details) {
    if (name == "merges" || name == "shrinks") tally["shrinks"] += count;
    if (name == "replacements") tally["index replacements"] += count;
  }
  tally["segments cleaned"] += stats.segments_cleaned;
  tally["bytes copied"] += stats.bytes_copied;
  tally["evictions"] += stats.items_evicted;
  tally["prefix sweeps"] += store.cleaner().counters().prefix_sweeps.value();
}

}  // namespace stillcached::testing
