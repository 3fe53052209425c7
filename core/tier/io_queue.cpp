#include "core/tier/io_queue.h"

#include <pthread.h>
#include <sched.h>

#include <algorithm>
#include <condition_variable>
#include <deque>
#include <list>
#include <mutex>
#include <utility>

namespace stillcached {
namespace {

/// The thread keeps its share of a core, but does not interrupt a worker there each time it wakes.
void stop_preempting_others() {
  const sched_param no_priority{};
  if (sched_getscheduler(0) == SCHED_OTHER) sched_setscheduler(0, SCHED_BATCH, &no_priority);
}

}  // namespace

/// All that the threads use. They share its ownership with the queue.
class IoQueue::State {
 public:
  using Lock = std::unique_lock<std::mutex>;

  /// The jobs that one thread has taken.
  struct Running {
    std::vector<std::shared_ptr<IoJob>> jobs;
    Time deadline;
    bool is_stuck = false;
  };

  explicit State(Setup given) : setup(std::move(given)) {}

  void serve() {
    pthread_setname_np(pthread_self(), setup.thread_name);
    stop_preempting_others();
    Lock lock(mutex);
    while (!is_stopping) queue.empty() ? work_wanted.wait(lock) : run_next(lock);
  }

  void run_next(Lock& lock) {
    const auto taken = running.insert(running.end(), take_jobs());
    if (!queue.empty()) work_wanted.notify_one();
    lock.unlock();
    setup.run(taken->jobs);
    setup.announce(0);
    lock.lock();
    running.erase(taken);
    jobs_ended.notify_all();
  }

  /// Returns how many jobs have timed out.
  std::size_t time_out_overdue(Time now) {
    std::size_t count = 0;
    const auto time_out = [&count](const auto& jobs) {
      for (const std::shared_ptr<IoJob>& job : jobs)
        count += job->finish(IoOutcome::timed_out) ? 1 : 0;
    };
    for (Running& taken : running) {
      if (now >= taken.deadline && !std::exchange(taken.is_stuck, true)) time_out(taken.jobs);
    }
    if (stuck_threads() >= std::max<std::size_t>(setup.thread_count, 1))
      time_out(std::exchange(queue, {}));
    return count;
  }

  std::size_t stuck_threads() const {
    return std::ranges::count(running, true, &Running::is_stuck);
  }

  const Setup setup;
  mutable std::mutex mutex;
  std::condition_variable work_wanted;
  std::condition_variable jobs_ended;
  std::deque<std::shared_ptr<IoJob>> queue;
  std::list<Running> running;
  bool is_stopping = false;

 private:
  Running take_jobs() {
    // A larger job runs alone, so that no small one waits for it.
    constexpr std::size_t kMostBytes = std::size_t{256} << 10;
    constexpr std::size_t kSlowestBytesPerSecond = std::size_t{16} << 20;
    Running taken;
    std::size_t bytes = 0;
    while (!queue.empty() && taken.jobs.size() < setup.most_jobs &&
           (taken.jobs.empty() || bytes + queue.front()->bytes() <= kMostBytes)) {
      bytes += queue.front()->bytes();
      taken.jobs.push_back(std::move(queue.front()));
      queue.pop_front();
    }
    taken.deadline = std::chrono::steady_clock::now() + kTimeout +
                     std::chrono::seconds(bytes / kSlowestBytesPerSecond);
    return taken;
  }
};

IoQueue::IoQueue(Setup setup) : state_(std::make_shared<State>(std::move(setup))) {
  while (threads_.size() < state_->setup.thread_count)
    threads_.emplace_back([state = state_] { state->serve(); });
}

IoQueue::~IoQueue() {
  if (threads_.empty()) return;
  State::Lock lock(state_->mutex);
  state_->is_stopping = true;
  state_->work_wanted.notify_all();
  const bool is_idle = state_->jobs_ended.wait_for(lock, std::chrono::seconds(1),
                                                   [this] { return state_->running.empty(); });
  lock.unlock();
  for (std::thread& thread : threads_) is_idle ? thread.join() : thread.detach();
}

void IoQueue::add(std::shared_ptr<IoJob> job) {
  const std::scoped_lock lock(state_->mutex);
  state_->queue.push_back(std::move(job));
}

void IoQueue::wake() {
  if (!threads_.empty() && queued_jobs() > 0) state_->work_wanted.notify_one();
}

IoOutcome IoQueue::wait(const IoJob& job) {
  wake();
  while (job.outcome() == IoOutcome::pending) {
    if (threads_.empty()) {
      run_next();
      continue;
    }
    time_out_overdue(std::chrono::steady_clock::now());
    State::Lock lock(state_->mutex);
    state_->jobs_ended.wait_for(lock, std::chrono::milliseconds(100),
                                [&job] { return job.outcome() != IoOutcome::pending; });
  }
  return job.outcome();
}

bool IoQueue::run_next() {
  State::Lock lock(state_->mutex);
  if (state_->queue.empty()) return false;
  state_->run_next(lock);
  return true;
}

void IoQueue::time_out_overdue(Time now) {
  State::Lock lock(state_->mutex);
  const std::size_t count = state_->time_out_overdue(now);
  lock.unlock();
  if (count > 0) state_->setup.announce(count);
}

bool IoQueue::is_stuck() const {
  const std::scoped_lock lock(state_->mutex);
  return state_->stuck_threads() > 0;
}

std::size_t IoQueue::queued_jobs() const {
  const std::scoped_lock lock(state_->mutex);
  return state_->queue.size();
}

}  // namespace stillcached
