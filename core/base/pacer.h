#pragma once

#include <algorithm>
#include <chrono>

namespace stillcached {

/// The processor time that the process's other threads have used so far.
std::chrono::nanoseconds processor_time_of_other_threads();

/// Paces background work that is in no hurry, so that requests come first. After each stretch of
/// work its thread rests, the longer the busier the other threads have been. The work gets all the
/// time in an idle process, and an eighth of it in a busy one. Not thread-safe.
class Pacer {
 public:
  using Time = std::chrono::steady_clock::time_point;

  /// Zero once the next stretch may begin.
  std::chrono::microseconds rest_left(Time now) const {
    return std::chrono::ceil<std::chrono::microseconds>(std::max(rested_, now) - now);
  }

  /// `time_of_others` is what `processor_time_of_other_threads` returns at the stretch's end.
  void note_work(Time began, Time ended, std::chrono::nanoseconds time_of_others) {
    constexpr int kMostRestPerWork = 7;
    // With this factor, the rest is at its longest once the others use a fifth of a core.
    constexpr int kRestPerWorkOfOthers = 4;
    rested_ = ended + std::min<std::chrono::nanoseconds>(
                          kMostRestPerWork * (ended - began),
                          kRestPerWorkOfOthers * (time_of_others - time_of_others_));
    time_of_others_ = time_of_others;
  }

 private:
  Time rested_;
  std::chrono::nanoseconds time_of_others_{0};
};

}  // namespace stillcached
