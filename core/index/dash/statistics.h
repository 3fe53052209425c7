#pragma once

#include "core/base/counter.h"
#include "core/base/cpu.h"

namespace stillcached::dash {

/// How often the rare paths ran. Aligned, so that the counters share no cache line with data that
/// lookups read.
struct alignas(kCacheLineBytes) Statistics {
  SharedCounter displacements;
  SharedCounter stash_inserts;
  SharedCounter stash_drains;
  SharedCounter refused_inserts;
  SharedCounter read_retries;
  SharedCounter directory_misses;
  SharedCounter doublings;
  SharedCounter splits;
  SharedCounter merges;
  SharedCounter slots_moved_in_background;
  SharedCounter slots_moved_by_writers;
  SharedCounter split_queue_overflows;
  SharedCounter splits_recovered;
  SharedCounter segments_recovered;
  SharedCounter duplicates_removed;
};

}  // namespace stillcached::dash
