#include "tests/crash/simulator/scheduler/scheduler.h"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <utility>

namespace stillcached::testing {
namespace {

constexpr std::chrono::nanoseconds kTick(500);

/// The scheduler whose thread is running, unless that may not be preempted.
Scheduler* preempting = nullptr;
int scheduler_count = 0;
constexpr std::chrono::nanoseconds kFirstSteadyTime = std::chrono::hours(1);
constinit std::chrono::nanoseconds steady_time = kFirstSteadyTime;

std::uint64_t mix(std::uint64_t hash, std::uint64_t word) {
  hash = (hash ^ word) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 32;
}

}  // namespace

Scheduler::NoPreemption::NoPreemption() : interrupted_(std::exchange(preempting, nullptr)) {}
Scheduler::NoPreemption::~NoPreemption() { preempting = interrupted_; }

Scheduler::Thread::Thread(std::string its_name, std::size_t its_number, std::function<void()> body)
    : name(std::move(its_name)),
      number(its_number),
      name_hash(std::hash<std::string>()(name)),
      fiber(std::move(body)) {}

Scheduler::Scheduler(std::uint64_t seed)
    : random_(seed), longest_turn_(Ticks{64} << random_() % 6) {
  ++scheduler_count;
}

Scheduler::~Scheduler() { --scheduler_count; }

void Scheduler::spawn(std::string name, std::function<void()> body) {
  threads_.emplace_back(std::move(name), threads_.size(), [this, body = std::move(body)] {
    preempting = this;
    try {
      body();
    } catch (...) {
      failure_ = std::current_exception();
    }
    preempting = nullptr;
  });
}

void Scheduler::run(Ticks limit) {
  const Ticks deadline = now_ + limit;
  while ((running_ = choose_thread()) != nullptr) {
    if (now_ > deadline) report_hang();
    turn_ends_at_ = now_ + 1 + random_() % longest_turn_;
    running_->fiber.resume();
    if (failure_) std::rethrow_exception(failure_);
    trace_ = mix(mix(mix(trace_, running_->number), running_->site), now_);
  }
  threads_.clear();
}

Scheduler::Thread* Scheduler::choose_thread() {
  Ticks earliest = std::numeric_limits<Ticks>::max();
  for (const Thread& thread : threads_) {
    if (!thread.fiber.has_ended()) earliest = std::min(earliest, thread.wakes_at);
  }
  if (earliest == std::numeric_limits<Ticks>::max()) return nullptr;
  if (earliest > now_) {
    steady_time += kTick * (earliest - now_);
    now_ = earliest;
  }
  for (;;) {
    Thread& thread = threads_[random_() % threads_.size()];
    if (!thread.fiber.has_ended() && thread.wakes_at <= now_) return &thread;
  }
}

void Scheduler::report_hang() const {
  std::string names;
  for (const Thread& thread : threads_) {
    if (!thread.fiber.has_ended()) names += " " + thread.name;
  }
  throw std::logic_error("these threads never end:" + names);
}

void Scheduler::sleep(Ticks ticks) {
  const NoPreemption until_resumed;
  running_->wakes_at = now_ + ticks;
  running_->fiber.suspend();
}

void Scheduler::reach(std::uint64_t site, bool is_store) {
  if (preempting != nullptr) preempting->pass(site, is_store);
}

void Scheduler::reach_labelled(std::uint64_t label) {
  if (preempting != nullptr) preempting->pass(mix(preempting->running_->site, label), true);
}

void Scheduler::pass(std::uint64_t site, bool is_store) {
  // All fibers share the runtime's record of the exceptions in flight.
  if (std::uncaught_exceptions() > 0) return;
  const NoPreemption in_scheduler;
  Thread& thread = *running_;
  ++now_;
  ++thread.ticks_since_wait;
  steady_time += kTick;
  thread.site = mix(thread.name_hash, site);
  const bool follows_store = std::exchange(thread.has_stored, is_store);
  try {
    if (at_point) at_point({thread.number, thread.site, follows_store});
  } catch (...) {
    // The point may lie in a function that cannot throw.
    failure_ = std::current_exception();
  }
  if (failure_ || now_ >= turn_ends_at_) sleep(0);
}

bool Scheduler::wait() {
  if (preempting == nullptr) return false;
  // A thread that only looks and waits again sleeps longer each time, which saves switches.
  constexpr Ticks kLongestLook = 200;
  constexpr Ticks kShortestWait = 16;
  constexpr Ticks kLongestWait = 8192;
  Thread& thread = *preempting->running_;
  const bool is_same_wait = std::exchange(thread.ticks_since_wait, 0) < kLongestLook;
  thread.last_wait =
      std::clamp(is_same_wait ? 2 * thread.last_wait : 0, kShortestWait, kLongestWait);
  preempting->sleep(thread.last_wait);
  return true;
}

std::optional<std::chrono::nanoseconds> Scheduler::simulated_time() {
  if (scheduler_count == 0) return std::nullopt;
  return steady_time += kTick;
}

}  // namespace stillcached::testing
