#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <thread>
#include <vector>

namespace stillcached {

enum class IoOutcome {
  pending,
  done,
  failed,
  garbled,  ///< a read has brought other bytes than were expected
  timed_out,
};

/// One read, write or sync. It owns its buffer, since its thread may outlast whoever has asked for
/// it.
class IoJob {
 public:
  explicit IoJob(std::size_t bytes) : bytes_(bytes) {}
  IoJob(const IoJob&) = delete;
  IoJob& operator=(const IoJob&) = delete;
  virtual ~IoJob() = default;

  std::size_t bytes() const { return bytes_; }
  IoOutcome outcome() const { return outcome_; }
  /// Only the first call counts, and returns true.
  bool finish(IoOutcome outcome) {
    IoOutcome pending = IoOutcome::pending;
    return outcome_.compare_exchange_strong(pending, outcome);
  }

 private:
  const std::size_t bytes_;
  std::atomic<IoOutcome> outcome_{IoOutcome::pending};
};

/// Runs jobs on threads of its own, in the order in which they came, so that nobody else can hang
/// with a device. Thread-safe.
///
/// A job times out if it has been running for too long, or if it is queued while every thread is
/// stuck in such a job. So a device that is only busy fails none. A thread that is stuck is left
/// behind when the queue is destroyed.
class IoQueue {
 public:
  using Time = std::chrono::steady_clock::time_point;
  using Jobs = std::span<const std::shared_ptr<IoJob>>;

  static constexpr std::chrono::seconds kTimeout{5};

  /// The functions must own all that they use.
  struct Setup {
    const char* thread_name;
    /// Without threads, jobs run only in `wait` and `run_next`. That is for tests.
    std::size_t thread_count;
    /// How many small jobs a thread takes at once.
    std::size_t most_jobs;
    /// Does the jobs, and finishes each.
    std::function<void(Jobs)> run;
    /// Is called after jobs have ended, with how many of them have timed out.
    std::function<void(std::size_t timeouts)> announce;
  };

  explicit IoQueue(Setup setup);
  IoQueue(const IoQueue&) = delete;
  IoQueue& operator=(const IoQueue&) = delete;
  ~IoQueue();

  /// The job may not begin before the next `wake`, so that a thread finds several at once.
  void add(std::shared_ptr<IoJob> job);
  void wake();
  IoOutcome wait(const IoJob& job);
  /// Runs the next jobs on this thread. Returns false if there are none.
  bool run_next();

  /// Call this a few times a second, unless every job is waited for.
  void time_out_overdue(Time now);
  /// Whether a thread is still in a job that has timed out.
  bool is_stuck() const;
  std::size_t queued_jobs() const;

 private:
  class State;

  const std::shared_ptr<State> state_;
  std::vector<std::thread> threads_;
};

}  // namespace stillcached
