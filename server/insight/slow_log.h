#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "core/base/clock.h"
#include "protocol/response.h"
#include "server/insight/request_timing.h"

namespace stillcached::insight {

struct SlowRequest {
  UnixTime time = 0;
  std::chrono::nanoseconds duration{};
  std::string client;
  std::string user;  ///< empty without a login
  RequestTiming timing;
};

/// The last requests that took longer than --slow-ms. Thread-safe.
class SlowLog {
 public:
  /// Each cause has a queue of its own, so that a flood of one does not hide the others.
  static constexpr std::size_t kMostPerCause = 20;

  using Totals = std::array<std::uint64_t, kDelayNames.size()>;

  explicit SlowLog(std::chrono::milliseconds threshold) : threshold_(threshold) {}

  std::chrono::milliseconds threshold() const { return threshold_; }
  void add(SlowRequest request);
  void clear();

  /// The slowest comes first.
  std::vector<protocol::Statistic> report(const std::function<bool(const SlowRequest&)>& may_see,
                                          bool shows_keys) const;
  /// Since the server started, by the cause of most of the time.
  Totals totals() const;

 private:
  const std::chrono::milliseconds threshold_;
  mutable std::mutex mutex_;
  std::array<std::deque<SlowRequest>, kDelayNames.size()> by_cause_;
  Totals totals_ = {};
};

}  // namespace stillcached::insight
