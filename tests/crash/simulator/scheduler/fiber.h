#pragma once

#include <ucontext.h>

#include <cstddef>
#include <functional>

#include "core/base/anonymous_memory.h"

namespace stillcached::testing {

/// A function with a stack of its own, which runs on its caller's thread and can stop halfway.
/// Destroying a fiber that has not ended leaks what its stack owns.
class Fiber {
 public:
  /// `body` must not throw.
  explicit Fiber(std::function<void()> body);
  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;
  ~Fiber();

  /// Runs the fiber until it suspends itself or ends.
  void resume();
  /// Called on the fiber.
  void suspend();
  bool has_ended() const { return has_ended_; }

 private:
  static void start();

  const std::function<void()> body_;
  AnonymousMemory stack_;
  ucontext_t context_{};
  ucontext_t caller_{};
  // AddressSanitizer has to be told which stack is in use.
  const void* caller_stack_ = nullptr;
  std::size_t caller_stack_bytes_ = 0;
  bool has_ended_ = false;
};

}  // namespace stillcached::testing
