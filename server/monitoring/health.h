#pragma once

#include <chrono>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>

#include "server/monitoring/monitor.h"
#include "server/monitoring/statistics.h"

namespace stillcached {

/// Tells /healthz, /livez, /metrics and systemd's watchdog whether the server is working. It exists
/// from before the pool is opened until after it is closed. Thread-safe, and never waits for a
/// worker.
class Health {
  struct Withdrawal {
    void operator()(Health* health) const;
  };

 public:
  using Time = std::chrono::steady_clock::time_point;
  /// The server counts as serving until this handle is destroyed.
  using Serving = std::unique_ptr<Health, Withdrawal>;

  /// A worker that has had no heartbeat for this long makes the server unready.
  static constexpr std::chrono::seconds kStuckAfter{5};
  /// After this long it is not expected to recover.
  static constexpr std::chrono::seconds kDeadAfter{30};

  explicit Health(const Monitor& monitor) : monitor_(monitor) {}

  /// Requires that the workers are running.
  [[nodiscard]] Serving begin_serving(const Statistics& statistics, const Store& store);

  /// Returns why the server cannot answer requests at the moment, or nothing if it can.
  std::optional<std::string_view> trouble() const;

  /// False only if a restart would help. It would not while the pool is being opened, rebuilt or
  /// closed, however long that takes.
  bool is_alive() const;

  /// Whether every worker has had a heartbeat since `time`. Also true while the workers wait for a
  /// rebuild of the index, because restarting the server would only begin that rebuild again.
  bool has_been_alive_since(Time time) const;

  /// Returns nothing unless the server is serving, and nothing while the index is being rebuilt.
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
