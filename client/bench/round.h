#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <vector>

#include "client/bench/items.h"
#include "client/bench/options.h"
#include "client/bench/random.h"
#include "client/bench/zipf.h"

namespace stillcached::client {

/// The batch of requests that a connection sends in one round trip, independent of any protocol.
/// The help text and the results of `bench` call this a round too.
struct Round {
  enum class Command : std::uint8_t { get, set };

  struct Request {
    Command command;
    std::uint32_t key_count;
  };

  /// Reserves all the memory that a round of `workload` can need.
  explicit Round(const Workload& workload);

  static std::size_t max_keys_to_get(const Workload& workload) {
    return workload.pipeline_depth * workload.keys_per_get;
  }
  static std::size_t max_sets_after_misses(const Workload& workload) {
    return workload.set_after_miss ? max_keys_to_get(workload) : 0;
  }
  /// Of a round's requests, if a get and a set take at most so many bytes.
  static std::size_t max_bytes(const Workload& workload, std::size_t get_bytes,
                               std::size_t set_bytes) {
    return workload.pipeline_depth * std::max(get_bytes, workload.set_share > 0 ? set_bytes : 0) +
           max_sets_after_misses(workload) * set_bytes;
  }

  std::vector<Request> requests;
  std::vector<KeyId> keys;  ///< of all the requests, in their order

  // Filled in as the replies come.
  std::vector<KeyId> missed;
  std::size_t refused_sets = 0;
};

/// Chooses the commands and keys of each round. One planner serves all connections, so a seed fixes
/// the sequence of requests, though not which connection sends which.
class RoundPlanner {
 public:
  static constexpr std::uint32_t kMaxKeyCount = 2'000'000'000;

  explicit RoundPlanner(const Workload& workload);

  /// Refills an answered round with the next requests, and subtracts their operations from
  /// `operations_left`. The round is left empty if there is nothing more to do.
  void plan(Round& round, std::uint64_t& operations_left);

 private:
  KeyId next_key();

  const Workload workload_;
  Random random_;
  std::optional<Zipf> zipf_;
  KeyId next_in_sequence_ = 0;
  KeyId most_popular_key_ = 0;
  std::uint64_t keys_until_move_ = 0;
};

}  // namespace stillcached::client
