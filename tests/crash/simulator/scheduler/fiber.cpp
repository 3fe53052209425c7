#include "tests/crash/simulator/scheduler/fiber.h"

#include <sys/mman.h>

#include <utility>

#include "core/base/check.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

namespace stillcached::testing {
namespace {

constexpr std::size_t kStackBytes = std::size_t{2} << 20;
constexpr std::size_t kGuardBytes = std::size_t{64} << 10;

/// makecontext cannot pass a pointer.
Fiber* resumed_fiber = nullptr;

#ifdef __SANITIZE_ADDRESS__
constexpr auto kBeginSwitch = __sanitizer_start_switch_fiber;
constexpr auto kEndSwitch = __sanitizer_finish_switch_fiber;
constexpr auto kForgetFrames = __asan_unpoison_memory_region;
#else
constexpr auto kBeginSwitch = [](void**, const void*, std::size_t) {};
constexpr auto kEndSwitch = [](void*, const void**, std::size_t*) {};
constexpr auto kForgetFrames = [](const void*, std::size_t) {};
#endif

}  // namespace

Fiber::Fiber(std::function<void()> body)
    : body_(std::move(body)), stack_(kStackBytes, AnonymousMemory::Pages::small) {
  CHECK(mprotect(stack_.bytes().data(), kGuardBytes, PROT_NONE) == 0);
  CHECK(getcontext(&context_) == 0);
  context_.uc_stack.ss_sp = stack_.bytes().data();
  context_.uc_stack.ss_size = kStackBytes;
  makecontext(&context_, start, 0);
  // Or AddressSanitizer would clear its notes on the whole stack at each switch.
  context_.uc_stack = {};
}

// Or AddressSanitizer would apply the frames that never returned to whatever is mapped here next.
Fiber::~Fiber() { kForgetFrames(stack_.bytes().data(), kStackBytes); }

void Fiber::resume() {
  resumed_fiber = this;
  void* saved = nullptr;
  kBeginSwitch(&saved, stack_.bytes().data(), kStackBytes);
  CHECK(swapcontext(&caller_, &context_) == 0);
  kEndSwitch(saved, nullptr, nullptr);
}

void Fiber::suspend() {
  void* saved = nullptr;
  kBeginSwitch(has_ended_ ? nullptr : &saved, caller_stack_, caller_stack_bytes_);
  CHECK(swapcontext(&context_, &caller_) == 0);
  kEndSwitch(saved, &caller_stack_, &caller_stack_bytes_);
}

void Fiber::start() {
  Fiber& fiber = *resumed_fiber;
  kEndSwitch(nullptr, &fiber.caller_stack_, &fiber.caller_stack_bytes_);
  fiber.body_();
  fiber.has_ended_ = true;
  fiber.suspend();
}

}  // namespace stillcached::testing
