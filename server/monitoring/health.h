#pragma once

#include <chrono>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>

#include "server/monitoring/monitor.h"
#include "server/monitoring/statistics.h"

namespace stillcached {

/// The server as its supervisors see it, from before the pool is open until after it is closed.
/// Thread-safe, and waits for no worker.
class Health {
  struct Withdrawal {
    void operator()(Health* health) const;
  };

 public:
  using Time = std::chrono::steady_clock::time_point;
  /// The server counts as serving for as long as this lives.
  using Serving = std::unique_ptr<Health, Withdrawal>;

  /// A worker that has had no heartbeat for this long makes the server unready.
  static constexpr std::chrono::seconds kStuckAfter{5};

  explicit Health(const Monitor& monitor) : monitor_(monitor) {}

  /// Requires that the workers run.
  [[nodiscard]] Serving begin_serving(const Statistics& statistics, const Store& store);

  /// Why a request would not be answered now, if it would not.
  std::optional<std::string_view> trouble() const;

  /// Whether every worker has had a heartbeat since then, or is waiting for the index's rebuild,
  /// which a restart would only begin again.
  bool has_been_alive_since(Time time) const;

  /// Nothing unless there is a store to ask.
  std::optional<Totals> totals() const;

 private:
  Time oldest_heartbeat() const;

  const Monitor& monitor_;
  mutable std::mutex mutex_;
  // Both are null unless the server is serving.
  const Statistics* statistics_ = nullptr;
  const Store* store_ = nullptr;
  bool has_served_ = false;
};

}  // namespace stillcached
