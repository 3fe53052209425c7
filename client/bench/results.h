#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "client/bench/histogram.h"

namespace stillcached::client {

/// What a run of the load generator measured.
struct Results {
  std::chrono::duration<double> elapsed{0};
  std::uint64_t hits = 0;
  std::uint64_t misses = 0;
  std::uint64_t missed_bytes = 0;  ///< of the values that the misses were for
  std::uint64_t sets = 0;
  std::uint64_t refused_sets = 0;  ///< among `sets`
  /// From just before a round is sent until its last reply has been checked.
  LatencyHistogram round_latencies;

  std::uint64_t operations() const { return hits + misses + sets; }

  /// Both end in a newline.
  std::string to_text() const;
  std::string to_json() const;
};

}  // namespace stillcached::client
