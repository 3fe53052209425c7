#pragma once

#include "core/batch.h"
#include "protocol/request.h"
#include "protocol/response.h"
#include "server/monitoring/counters.h"

namespace stillcached {

inline void count_get_miss(Miss miss, WorkerCounters& counters) {
  counters.get.misses.add();
  if (miss == Miss::expired) counters.get_expired.add();
  if (miss == Miss::flushed) counters.get_flushed.add();
}

/// Counts a command on a key as memcached would. `miss` is why a get found nothing.
void count_request(const protocol::Request& request, const protocol::Response& response, Miss miss,
                   WorkerCounters& counters);

}  // namespace stillcached
