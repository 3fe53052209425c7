#pragma once

#include <atomic>
#include <cstdint>
#include <future>
#include <thread>

#include "core/pool/mapping.h"

namespace stillcached {

/// Has the kernel mark a word of a shared mapping when this is destroyed or the process ends,
/// however it ends. The word is a robust futex, held by a thread that does nothing else.
///
/// So bytes that carry the mark are from after the end. A copy that was taken earlier, or what a
/// power cut leaves, has a thread's id there instead.
class ExitMark {
 public:
  /// Takes the mark off `word`, which must outlive this.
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
