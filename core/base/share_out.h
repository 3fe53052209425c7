#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <future>
#include <vector>

namespace stillcached {

/// Calls `task(number)` for each number below `count`, on up to `thread_count` threads of which the
/// caller's is one. Tasks begin in order. Once one returns false no more begin, and this returns
/// false. What a task throws is thrown here, after all threads have ended.
template <typename Task>
bool share_out(std::size_t count, std::size_t thread_count, const Task& task) {
  std::atomic<std::size_t> next{0};
  std::atomic<bool> has_failed{false};
  const auto work = [&] {
    for (std::size_t number = next++; number < count && !has_failed; number = next++) {
      if (!task(number)) has_failed = true;
    }
  };
  std::vector<std::future<void>> helpers;
  for (std::size_t thread = 1; thread < std::min(thread_count, count); ++thread) {
    // If the system cannot start a thread, the work is deferred and runs in `get` below.
    helpers.push_back(std::async(std::launch::async | std::launch::deferred, work));
  }
  work();
  for (std::future<void>& helper : helpers) helper.get();
  return !has_failed;
}

}  // namespace stillcached
