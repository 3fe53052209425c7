#pragma once

#include <atomic>

#include "core/base/clock.h"

namespace stillcached::testing {

class ManualClock final : public Clock {
 public:
  UnixTime now() const override { return now_; }
  void advance(UnixTime seconds) { now_ += seconds; }

 private:
  std::atomic<UnixTime> now_{1'800'000'000};
};

}  // namespace stillcached::testing
