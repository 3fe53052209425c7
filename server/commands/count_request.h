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

}  // namespace stillcached
