/// A load generator for any server that speaks memcached's text protocol.
///
/// It runs on the calling thread and spins, so that no latency includes its own waking up.
#pragma once

#include <cstddef>

#include "client/bench/options.h"
#include "client/bench/results.h"
#include "client/net/endpoint.h"

namespace stillcached::client {

/// For all connections together.
inline constexpr std::size_t kMaxBenchBufferBytes = std::size_t{4} << 30;

/// Loads, warms up, and returns the results of the run after that.
///
/// Throws std::invalid_argument if the buffers would pass their limit, and a std::runtime_error of
/// one line at the first wrong value, error reply, lost connection or timeout.
Results run_bench(const Endpoint& server, const BenchOptions& options);

}  // namespace stillcached::client
