#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "core/batch.h"
#include "core/sizing/miniature_caches.h"
#include "protocol/response.h"
#include "server/insight/key_summary.h"
#include "server/insight/sliding_window.h"

namespace stillcached::insight {

/// Estimates the hit ratio that the last hour's gets would have had with other values of -m. It
/// runs the MiniatureCaches, and keeps their sample small enough that they cost little.
/// Thread-safe.
class Sizing {
 public:
  using HitRatios = std::array<double, MiniatureCaches::kCount>;

  /// The sample is halved when its requests exceed this rate for each worker. One takes up to 1.5
  /// µs, since its key is seldom in the processor's cache.
  static constexpr std::int64_t kRequestsPerSecond = 2500;
  /// The sample of a small store may exceed the rate by this much, since it has few keys to lose.
  static constexpr std::int64_t kBurstRequests = 200'000;

  struct Gets {
    std::uint64_t total = 0;
    std::uint64_t misses = 0;
  };
  /// Returns the gets of all keys since the server started.
  using GetCounter = std::function<Gets()>;

  Sizing(GetCounter count_gets, std::size_t worker_count, UnixTime now)
      : count_gets_(std::move(count_gets)),
        requests_per_second_(kRequestsPerSecond * static_cast<std::int64_t>(worker_count)),
        window_(now) {}

  /// Starts over, for a store of this shape. Nothing is simulated before the first call.
  void start(const PoolShape& shape, UnixTime now);
  /// Forgets the gets so far, but not what the simulated caches hold.
  void clear_counts(UnixTime now);

  /// The keys that the calls below are interested in. They check again, so it may be out of date.
  SpatialSample sample() const { return sample_.load(std::memory_order_relaxed); }

  // `item_bytes` are those of the key and the value.
  void note_hit(std::uint64_t hash, std::size_t item_bytes, UnixTime now);
  void note_miss(std::uint64_t hash, std::optional<Removal> removal, UnixTime now);
  void note_set(std::uint64_t hash, std::size_t item_bytes, MiniatureCaches::Lifetime lifetime,
                UnixTime now);
  void note_touch(std::uint64_t hash, MiniatureCaches::Lifetime lifetime, UnixTime now);
  void note_delete(std::uint64_t hash, UnixTime now);
  void note_flush_all(UnixTime deadline);

  /// Each worker calls this before its first request in a second.
  void begin_second(UnixTime now);

  /// In the order of MiniatureCaches::kScales. Returns nothing until a get has been sampled.
  std::optional<HitRatios> hit_ratios(UnixTime now) const;
  std::vector<protocol::Statistic> report(UnixTime now) const;

 private:
  struct Tally {
    double gets = 0;
    double misses = 0;
    double sample_count = 0;
    // These are scaled up from the sample to all keys.
    double sampled_gets = 0;
    double sampled_misses = 0;
    Counts<MiniatureCaches::kCount> simulated_misses = {};
  };

  // These require the mutex.
  /// Returns whether to simulate a request for this key.
  bool admit(std::uint64_t hash, UnixTime now);
  void count_sampled_get(MiniatureCaches::CacheSet misses, bool is_miss, double weight,
                         UnixTime now);
  void refill(UnixTime now);
  void add_gets_since_counted(const Gets& gets, Tally& tally) const;
  void enlarge_sample_if_idle(UnixTime now);
  Tally tally(UnixTime now) const;

  static std::optional<HitRatios> estimate(const Tally& tally);

  const GetCounter count_gets_;
  const std::int64_t requests_per_second_;
  std::atomic<SpatialSample> sample_{SpatialSample()};
  mutable std::mutex mutex_;
  std::optional<MiniatureCaches> caches_;
  PoolShape shape_;
  UnixTime flush_deadline_ = kNever;
  SlidingWindow<Tally, 12, 300> window_;
  /// The gets beyond these are not in the window yet. They were all made in `second_`.
  Gets counted_;
  UnixTime second_ = 0;

  std::int64_t requests_left_ = kBurstRequests;
  UnixTime refilled_at_ = 0;
  UnixTime reviewed_at_ = 0;
  std::int64_t requests_since_review_ = 0;
};

}  // namespace stillcached::insight
