/// The load generator behind `stillcache bench`. It works with any server that speaks memcached's
/// text protocol, or RESP. Each connection works in rounds: it sends a batch of requests, checks
/// all the replies, and then sends the next batch.
///
/// It runs on the calling thread and busy-polls, so that the latencies do not include its own
/// wake-up time.
#pragma once

#include <cstddef>

#include "client/bench/options.h"
#include "client/bench/results.h"
#include "client/net/endpoint.h"

namespace stillcached::client {

/// The limit on the buffers of all connections together.
inline constexpr std::size_t kMaxBenchBufferBytes = std::size_t{4} << 30;

/// Preloads the keys and warms up if asked to, then does the measured run and returns its results.
///
/// Throws std::invalid_argument if the buffers would exceed their limit or RESP is to log in, and a
/// std::runtime_error of one line at the first wrong value, error reply, lost connection or
/// timeout.
Results run_bench(const Endpoint& server, const BenchOptions& options);

}  // namespace stillcached::client
