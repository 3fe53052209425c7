#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <mutex>
#include <string>
#include <string_view>

namespace stillcached {

/// Takes lines for the operator. May be empty.
using Reporter = std::function<void(std::string_view line)>;

/// Reports a long task's share every two seconds, and so nothing of a short one. Thread-safe.
class Progress {
 public:
  Progress(const Reporter& report, std::string_view task, std::size_t steps)
      : report_(report), task_(task), steps_(steps) {}

  void step() {
    const std::scoped_lock lock(mutex_);
    ++steps_done_;
    if (!report_ || Time::now() < due_) return;
    report_(std::string(task_) + ": " + std::to_string(100 * steps_done_ / steps_) + "%");
    due_ = Time::now() + kInterval;
  }

 private:
  using Time = std::chrono::steady_clock;
  static constexpr std::chrono::seconds kInterval{2};

  const Reporter& report_;
  const std::string_view task_;
  const std::size_t steps_;
  std::mutex mutex_;
  std::size_t steps_done_ = 0;
  Time::time_point due_ = Time::now() + kInterval;
};

}  // namespace stillcached
