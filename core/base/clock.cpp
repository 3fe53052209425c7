#include "core/base/clock.h"

#include <ctime>

namespace stillcached {

UnixTime SystemClock::now() const { return static_cast<UnixTime>(std::time(nullptr)); }

std::chrono::milliseconds SystemClock::elapsed() const {
  // Unlike the monotonic clock, this one goes on while the machine is suspended.
  timespec time{};
  clock_gettime(CLOCK_BOOTTIME, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::milliseconds(time.tv_nsec / 1'000'000);
}

}  // namespace stillcached
