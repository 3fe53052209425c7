/// Runs the threads of a simulation one at a time, in an order that depends only on a seed.
///
/// A thread can lose its turn at each *scheduling point*: an atomic access, the locking of a mutex,
/// or a call of `reach`. Time is simulated, and each point takes one tick. Between two points a
/// thread is alone, so a test's own bookkeeping needs no locks.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <exception>
#include <functional>
#include <optional>
#include <random>
#include <string>

#include "tests/crash/simulator/scheduler/fiber.h"

namespace stillcached::testing {

using Ticks = std::uint64_t;

struct SchedulingPoint {
  std::size_t thread;  ///< in the order of `spawn`
  /// The place in the code, and the thread's name. The same in each run of one program.
  std::uint64_t site;
  /// Whether the thread's last step was one that others can see: a store, a lock or a
  /// cache-line flush.
  bool follows_store;
};

class Scheduler {
  struct Thread;

 public:
  /// While one of these lives, its thread passes scheduling points without notice.
  class NoPreemption {
   public:
    NoPreemption();
    NoPreemption(const NoPreemption&) = delete;
    NoPreemption& operator=(const NoPreemption&) = delete;
    ~NoPreemption();

   private:
    Scheduler* const interrupted_;
  };

  explicit Scheduler(std::uint64_t seed);
  Scheduler(const Scheduler&) = delete;
  Scheduler& operator=(const Scheduler&) = delete;
  ~Scheduler();

  /// Threads that do the same work should have the same name.
  void spawn(std::string name, std::function<void()> body);

  /// Returns once all threads have ended. If one throws, or `limit` ticks pass, this throws, and
  /// the others stay where they are for ever.
  void run(Ticks limit);

  /// Called at each point, on the thread that has reached it, under NoPreemption. It may `sleep`.
  std::function<void(const SchedulingPoint&)> at_point;

  /// For a thread: lets the others run. When all sleep, time jumps ahead.
  void sleep(Ticks ticks);

  bool is_running() const { return running_ != nullptr; }
  /// Outside `run`, a number that no thread has.
  std::size_t running_thread() const { return is_running() ? running_->number : SIZE_MAX; }

  Ticks now() const { return now_; }
  /// A hash of which thread ran when, and where it stopped.
  std::uint64_t trace() const { return trace_; }

  // These act on the scheduler whose thread calls them. On any other thread they do nothing.

  /// A scheduling point, before a step that may be a store.
  static void reach(std::uint64_t site, bool is_store);
  /// One that is told apart by `label` and the point before it.
  static void reach_labelled(std::uint64_t label);
  /// For a thread that spins. Returns false if no other can run.
  static bool wait();

  /// Stands in for the steady clock, for as long as any scheduler exists.
  static std::optional<std::chrono::nanoseconds> simulated_time();

 private:
  struct Thread {
    Thread(std::string its_name, std::size_t its_number, std::function<void()> body);

    const std::string name;
    const std::size_t number;
    const std::uint64_t name_hash;
    Fiber fiber;
    Ticks wakes_at = 0;
    std::uint64_t site = 0;
    bool has_stored = false;
    Ticks last_wait = 0;
    Ticks ticks_since_wait = 0;
  };

  Thread* choose_thread();
  void pass(std::uint64_t site, bool is_store);
  [[noreturn]] void report_hang() const;

  std::mt19937_64 random_;
  /// Some runs switch every few points, and others let a thread get far.
  const Ticks longest_turn_;
  std::deque<Thread> threads_;
  Thread* running_ = nullptr;
  Ticks now_ = 0;
  Ticks turn_ends_at_ = 0;
  std::uint64_t trace_ = 0;
  std::exception_ptr failure_;
};

}  // namespace stillcached::testing
