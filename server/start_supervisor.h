#pragma once

#include <atomic>
#include <string>
#include <utility>

#include "core/base/progress.h"
#include "server/monitoring/logging.h"
#include "server/net/signals.h"
#include "server/systemd.h"

namespace stillcached {

/// Shows the phases of start-up in the log and in systemd's status, and cancels start-up if a stop
/// signal is pending. Thread-safe. Must outlive the store.
class StartSupervisor {
 public:
  explicit StartSupervisor(std::string pool_name) : pool_name_(std::move(pool_name)) {}

  Reporter reporter() {
    const auto show = [this](std::string_view phase) {
      if (is_starting_) systemd::say_status("Opening " + pool_name_ + ": " + std::string(phase));
    };
    const auto heed_signals = [this] {
      if (is_starting_ && Signals::waiting_stop_signal()) throw Cancelled();
    };
    return Reporter({.log = logging::notice, .status = show, .checkpoint = heed_signals});
  }

  /// Call this when start-up is over. The store keeps its reporter, and uses it again if it
  /// rebuilds the index while serving. Such a rebuild is only logged, and is never cancelled, since
  /// the workers wait for it.
  void note_started() { is_starting_ = false; }

 private:
  const std::string pool_name_;
  std::atomic<bool> is_starting_{true};
};

}  // namespace stillcached
