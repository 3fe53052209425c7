#pragma once

#include <atomic>

#include "core/base/clock.h"

namespace stillcached::testing {

class ManualClock final : public Clock {
 public:
  static constexpr UnixTime kStart = 1'800'000'000;

  UnixTime now() const override { return now_; }
  std::chrono::milliseconds elapsed() const override { return std::chrono::seconds(elapsed_); }
  UnixTime elapsed_seconds() const { return elapsed_; }

  void advance(UnixTime seconds) {
    elapsed_ += seconds;
    now_ += seconds;
  }
  /// Sets the time, though none passes.
  void step_to(UnixTime time) { now_ = time; }

 private:
  std::atomic<UnixTime> now_{kStart};
  std::atomic<UnixTime> elapsed_{0};
};

}  // namespace stillcached::testing
