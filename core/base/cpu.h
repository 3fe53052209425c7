/// Constants and helpers that depend on the processor. All of them have a portable fallback.
#pragma once

#include <chrono>
#include <cstddef>
#include <thread>

namespace stillcached {

inline constexpr std::size_t kCacheLineBytes = 64;
inline constexpr std::size_t kHugePageBytes = std::size_t{2} << 20;

inline void prefetch(const void* address) {
  __builtin_prefetch(address);
  // Without this, GCC treats a function that only prefetches as having no effect, and drops calls
  // to it.
  asm volatile("");
}

/// Paces a loop that waits for another thread: spins at first, then gives up the CPU, since that
/// thread may be waiting for this very core.
class Backoff {
 public:
  void pause() {
    if (pauses_ >= kSpins + kYields) {
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    } else if (pauses_++ >= kSpins) {
      std::this_thread::yield();
    } else {
#ifdef __x86_64__
      __builtin_ia32_pause();
#endif
    }
  }

 private:
  static constexpr int kSpins = 64;
  static constexpr int kYields = 16;

  int pauses_ = 0;
};

}  // namespace stillcached
