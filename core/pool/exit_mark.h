#pragma once

#include <atomic>
#include <cstdint>
#include <future>
#include <thread>

#include "core/pool/mapping.h"

namespace stillcached {

/// Makes the kernel set a word in a shared mapping (the exit mark) when this object is destroyed or
/// the process ends, however it ends. The word is a robust futex, held by a thread that does
/// nothing else. continuity.h uses the mark as evidence.
///
/// A pool that has the mark holds its bytes as they were after the process ended. A copy that was
/// taken earlier, or what a power cut leaves, has a thread's id in that word instead.
class ExitMark {
 public:
  /// Clears the mark in `word`, which must outlive this.
  explicit ExitMark(std::atomic<std::uint32_t>& word);
  ExitMark(const ExitMark&) = delete;
  ExitMark& operator=(const ExitMark&) = delete;
  ~ExitMark();

  static bool is_on(const std::atomic<std::uint32_t>& word);
  /// False where robust futexes are denied or not emulated. Then no mark is ever made.
  static bool is_available();

 private:
  Mapping list_;
  std::promise<void> end_;
  std::thread holder_;
};

}  // namespace stillcached
