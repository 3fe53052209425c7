#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>

#include "core/base/doorbell.h"

namespace stillcached {

/// Repeats a bounded step on a thread of its own, until destroyed.
class BackgroundThread {
 public:
  /// Does one step, and returns how long to sleep before the next. Ringing the doorbell ends the
  /// sleep early.
  using Step = std::function<std::chrono::microseconds()>;

  /// `name` shows in top and gdb, and has at most 15 characters.
  BackgroundThread(const char* name, Doorbell& doorbell, Step step);
  BackgroundThread(const BackgroundThread&) = delete;
  BackgroundThread& operator=(const BackgroundThread&) = delete;
  ~BackgroundThread();

 private:
  Doorbell& doorbell_;
  std::atomic<bool> stopping_{false};
  std::atomic<bool> stopped_{false};
  std::thread thread_;
};

}  // namespace stillcached
