#pragma once

#include <cstddef>
#include <cstdint>

#include "core/batch.h"
#include "protocol/request.h"
#include "protocol/response.h"
#include "server/insight/insight.h"
#include "server/insight/sampler.h"

namespace stillcached {

/// Tells the Insight of a sample of the commands on keys. Each worker has its own instance. Not
/// thread-safe.
///
/// A command that no sample wants costs a few instructions, and touches no shared memory.
class RequestObserver {
 public:
  RequestObserver(insight::Insight& insight, std::size_t worker_count);

  void begin_batch(const Batch& batch) {
    sizing_sample_ = insight_.sizing.sample();
    if (const UnixTime now = batch.system_time(); now != now_) begin_second(batch, now);
  }

  /// Call this for each command on a key that has finished.
  void observe(const Batch& batch, const protocol::Request& request, const Key& key,
               const protocol::Response& response) {
    if (requests_.picks(size_of(response.value_bytes))) count_request(request, key, response);
    if (is_miss(request, response) && misses_.picks(size_of_miss(key))) count_miss(batch, key);
    if (sizing_sample_.contains(key.hash)) simulate(batch, request, key, response);
    if (response.value_bytes >= insight::LargestWrites::kLeastValueBytes &&
        request.command == protocol::Command::store && response.outcome == protocol::Outcome::ok)
      insight_.largest_writes.add(request.key, response.value_bytes, now_);
  }

  /// `observe` for a get that changes nothing. These need no Response unless a sample wants it.
  void observe_hit(const Batch& batch, const protocol::Request& request, const Key& key,
                   std::size_t value_bytes) {
    if (!skips_request(key, value_bytes))
      observe_get(batch, request, key, protocol::Outcome::ok, value_bytes);
  }
  void observe_miss(const Batch& batch, const protocol::Request& request, const Key& key) {
    const std::uint64_t size = size_of_miss(key);
    if (misses_.would_pick(size) || !skips_request(key, 0) || !misses_.skips(size))
      observe_get(batch, request, key, protocol::Outcome::not_found, 0);
  }

 private:
  bool skips_request(const Key& key, std::size_t value_bytes) {
    return !sizing_sample_.contains(key.hash) && requests_.skips(size_of(value_bytes));
  }
  void observe_get(const Batch& batch, const protocol::Request& request, const Key& key,
                   protocol::Outcome outcome, std::size_t value_bytes);

  static bool is_miss(const protocol::Request& request, const protocol::Response& response) {
    return (response.outcome == protocol::Outcome::not_found || response.is_new) &&
           request.command == protocol::Command::get;
  }
  /// A request is sampled as if it had this many bytes besides its value. So the sample serves the
  /// ranking by requests as well as that by bytes.
  static std::uint64_t size_of(std::size_t value_bytes) { return 512 + value_bytes; }
  /// The misses that the store can explain make up half of the sample, however rare they are.
  std::uint64_t size_of_miss(const Key& key) const {
    return remembered_keys_.contains(key.hash) ? remembered_miss_size_ : kMissSize;
  }

  void begin_second(const Batch& batch, UnixTime now);
  void count_request(const protocol::Request& request, const Key& key,
                     const protocol::Response& response);
  void count_miss(const Batch& batch, const Key& key);
  void simulate(const Batch& batch, const protocol::Request& request, const Key& key,
                const protocol::Response& response);

  /// The Sampler's gaps are whole numbers, so a size must not be near 1.
  static constexpr std::uint64_t kMissSize = 1024;

  SpatialSample sizing_sample_;
  insight::Sampler requests_;
  SpatialSample remembered_keys_;
  std::uint64_t remembered_miss_size_ = kMissSize;
  insight::Sampler misses_;
  insight::Insight& insight_;
  UnixTime now_ = 0;
};

}  // namespace stillcached
