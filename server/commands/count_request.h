/// Adds a finished command on a key to the counters of `stats`, as memcached counts it.
#pragma once

#include "core/batch.h"
#include "protocol/request.h"
#include "protocol/response.h"
#include "server/monitoring/counters.h"

namespace stillcached {

/// `miss` is why a get found nothing.
void count_request(const protocol::Request& request, const protocol::Response& response, Miss miss,
                   WorkerCounters& counters);

/// What `count_request` does for a get. It is here so that the pipeline's loop can have it inline.
inline void count_get(const protocol::Request& request, const protocol::Response& response,
                      Miss miss, WorkerCounters& counters) {
  const bool is_hit = response.outcome != protocol::Outcome::not_found;
  if (request.ttl && (is_hit || request.dialect != protocol::Dialect::meta)) {
    return counters.touch.count(is_hit);
  }
  if (is_hit) return counters.get.hits.add();
  counters.get.misses.add();
  if (miss == Miss::expired) counters.get_expired.add();
  if (miss == Miss::flushed) counters.get_flushed.add();
}

}  // namespace stillcached
