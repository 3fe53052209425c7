#include "core/base/pacer.h"

#include <ctime>

namespace stillcached {
namespace {

std::chrono::nanoseconds time_by(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace

std::chrono::nanoseconds processor_time_of_other_threads() {
  const std::chrono::nanoseconds own = time_by(CLOCK_THREAD_CPUTIME_ID);
  return time_by(CLOCK_PROCESS_CPUTIME_ID) - own;
}

}  // namespace stillcached
