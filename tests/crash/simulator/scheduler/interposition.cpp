/// Leads the store's atomic accesses, locks, waits and readings of the steady clock to the
/// scheduler. The linker's --wrap sends a call of `f` to `__wrap_f`, and one of `__real_f` to `f`.

#include <pthread.h>

#include <chrono>
#include <cstdint>
#include <ctime>

#include "tests/crash/simulator/scheduler/scheduler.h"
#include "tests/crash/simulator/scheduler/scheduling_points.h"

namespace stillcached::testing {
namespace {

/// Relative, since a program is loaded at another address each time.
std::uint64_t site_of(const void* return_address) {
  return reinterpret_cast<std::uintptr_t>(return_address) -
         reinterpret_cast<std::uintptr_t>(&wait_for_other_threads);
}

}  // namespace

[[gnu::noinline]] void at_atomic_load() noexcept {
  Scheduler::reach(site_of(__builtin_return_address(0)), false);
}

[[gnu::noinline]] void before_atomic_store() noexcept {
  Scheduler::reach(site_of(__builtin_return_address(0)), true);
}

void wait_for_other_threads() noexcept { Scheduler::wait(); }

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): the linker's names.
extern "C" {

int __real_pthread_mutex_lock(pthread_mutex_t* mutex);
int __real_pthread_mutex_trylock(pthread_mutex_t* mutex);
int __real_sched_yield();
int __real_nanosleep(const timespec* duration, timespec* left);
std::int64_t __real__ZNSt6chrono3_V212steady_clock3nowEv();

int __wrap_pthread_mutex_lock(pthread_mutex_t* mutex) {
  Scheduler::reach(site_of(__builtin_return_address(0)), true);
  while (__real_pthread_mutex_trylock(mutex) != 0) {
    if (!Scheduler::wait()) return __real_pthread_mutex_lock(mutex);
  }
  return 0;
}

int __wrap_pthread_mutex_trylock(pthread_mutex_t* mutex) {
  Scheduler::reach(site_of(__builtin_return_address(0)), true);
  return __real_pthread_mutex_trylock(mutex);
}

int __wrap_sched_yield() { return Scheduler::wait() ? 0 : __real_sched_yield(); }

int __wrap_nanosleep(const timespec* duration, timespec* left) {
  return Scheduler::wait() ? 0 : __real_nanosleep(duration, left);
}

/// std::chrono::steady_clock::now
std::int64_t __wrap__ZNSt6chrono3_V212steady_clock3nowEv() {
  const std::optional<std::chrono::nanoseconds> time = Scheduler::simulated_time();
  return time ? time->count() : __real__ZNSt6chrono3_V212steady_clock3nowEv();
}
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

}  // namespace stillcached::testing
