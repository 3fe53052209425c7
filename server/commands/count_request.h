/// Adds a finished command on a key to the counters of `stats`, as memcached counts it.
#pragma once

#include "core/batch.h"
#include "protocol/request.h"
#include "protocol/response.h"
#include "server/monitoring/counters.h"

namespace stillcached {

/// Counts any command on a key except a get.
void count_other_request(const protocol::Request& request, const protocol::Response& response,
                         WorkerCounters& counters);

/// `miss` is why a get found nothing.
inline void count_request(const protocol::Request& request, const protocol::Response& response,
                          Miss miss, WorkerCounters& counters) {
  if (request.command != protocol::Command::get)
    return count_other_request(request, response, counters);
  const bool is_hit = response.outcome != protocol::Outcome::not_found;
  if (request.ttl && (is_hit || request.dialect != protocol::Dialect::meta)) {
    return counters.touch.count(is_hit);
  }
  counters.get.count(is_hit);
  if (is_hit) return;
  if (miss == Miss::expired) counters.get_expired.add();
  if (miss == Miss::flushed) counters.get_flushed.add();
}

}  // namespace stillcached
