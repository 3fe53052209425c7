/// For tests that need certain records in certain segments.
#pragma once

#include "tests/crash/simulator/races/client.h"

namespace stillcached::testing {

/// Of the key's item, even if that has expired or a rule covers it.
inline ExtentId segment_of(Machine& machine, std::size_t key) {
  const Scheduler::NoPreemption no_preemption;
  Catalog& catalog = machine.catalog();
  const Reference item = catalog.find_item(catalog.key(key_of(key)));
  CHECK(item != kNoReference);
  return catalog.pool().extent_of(item);
}

/// Ends the open segments, and makes all so far durable.
inline void end_segments(Machine& machine) {
  machine.catalog().log().seal();
  machine.sync(LogSync::Lengths::durable);
}

/// Stores `key` and the next, which are large enough to keep the cleaner away from their segment.
inline void add_ballast(Client& client, std::size_t key) {
  client.set(key, 900);
  client.set(key + 1, 900);
}

/// The cleaner takes a segment first if its row says that a cleaning has begun.
inline void compact(Machine& machine, ExtentId segment) {
  machine.rig.pool->entry(segment).set_cleaning(Cleaning::compacting);
  machine.catalog().segments().note_changed(segment);
  const std::uint64_t owner = machine.rig.pool->entry(segment).owner;
  while (machine.rig.pool->entry(segment).owner == owner) machine.clean();
}

}  // namespace stillcached::testing
