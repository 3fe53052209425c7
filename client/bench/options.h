#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

namespace stillcached::client {

enum class KeyDistribution { uniform, zipf, sequential };

/// memcached's text protocol, or that of Valkey and Redis.
enum class BenchProtocol { text, resp };

/// Describes the requests that the load generator sends. A connection sends a round of
/// `pipeline_depth` requests in one write, and the next round when all of them are answered.
struct Workload {
  std::size_t connections = 16;
  std::uint32_t key_count = 100'000;
  std::size_t key_bytes = 20;
  std::size_t value_bytes = 32;
  /// With this, each key has a size of its own, from this up to `value_bytes`.
  std::optional<std::size_t> least_value_bytes{};
  std::size_t keys_per_get = 1;
  std::size_t pipeline_depth = 1;
  double set_share = 0.1;  ///< of the requests
  std::uint32_t ttl_seconds = 0;
  KeyDistribution distribution = KeyDistribution::uniform;
  double zipf_exponent = 0.99;
  /// With this, the Zipf ranks go to other keys at the start and after every so many keys.
  std::optional<std::uint64_t> keys_between_moves{};
  /// Each key that a get missed is set at the start of the connection's next round.
  bool set_after_miss = false;
  /// A set that is refused for lack of memory is counted instead of ending the run.
  bool allow_full = false;
  /// Otherwise the server pays for waking the generator, and latencies include that.
  bool spins = true;
  std::uint64_t seed = 1;
  BenchProtocol protocol = BenchProtocol::text;
};

/// A run ends at whichever bound it meets first. An operation is a key, read or written; the sets
/// that follow misses do not count towards the bound.
struct RunLength {
  std::optional<std::uint64_t> operations{};
  std::optional<double> seconds{};
};

struct BenchOptions {
  Workload workload;
  bool load = false;  ///< set every key once before anything else
  std::uint64_t warm_up_operations = 0;
  RunLength length;
};

}  // namespace stillcached::client
