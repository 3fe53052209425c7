#include "core/tier/io_queue.h"

#include <semaphore>

#include <gtest/gtest.h>

namespace stillcached {
namespace {

using namespace std::chrono_literals;

/// A device on which each job hangs until the test lets it end.
class IoQueueTest : public ::testing::Test {
 protected:
  struct Device {
    std::counting_semaphore<> begun{0};
    std::counting_semaphore<> may_end{0};
    std::atomic<std::size_t> timeouts{0};
  };

  std::shared_ptr<IoJob> submit() {
    auto job = std::make_shared<IoJob>(1);
    queue->add(job);
    queue->wake();
    return job;
  }
  std::shared_ptr<IoJob> begin() {
    std::shared_ptr<IoJob> job = submit();
    device->begun.acquire();
    return job;
  }
  void pass_timeout() {
    queue->time_out_overdue(std::chrono::steady_clock::now() + IoQueue::kTimeout);
  }

  std::shared_ptr<Device> device = std::make_shared<Device>();
  std::unique_ptr<IoQueue> queue = std::make_unique<IoQueue>(IoQueue::Setup{
      .thread_name = "test",
      .thread_count = 2,
      .most_jobs = 1,
      .run =
          [device = device](IoQueue::Jobs jobs) {
            device->begun.release();
            device->may_end.acquire();
            jobs.front()->finish(IoOutcome::done);
          },
      .announce = [device = device](std::size_t timeouts) { device->timeouts += timeouts; }});
};

TEST_F(IoQueueTest, AJobThatHangsTimesOutAndStaysSoWhenItEnds) {
  const std::shared_ptr<IoJob> hung = begin();
  EXPECT_FALSE(queue->is_stuck());
  pass_timeout();
  EXPECT_TRUE(queue->is_stuck());
  const std::shared_ptr<IoJob> next = begin();
  device->may_end.release(2);
  EXPECT_EQ(queue->wait(*next), IoOutcome::done);
  while (queue->is_stuck()) std::this_thread::sleep_for(1ms);
  EXPECT_EQ(hung->outcome(), IoOutcome::timed_out);
  EXPECT_EQ(device->timeouts, 1U);
}

TEST_F(IoQueueTest, AQueuedJobTimesOutOnlyOnceEveryThreadIsStuck) {
  begin();
  pass_timeout();
  begin();
  const std::shared_ptr<IoJob> queued = submit();
  queue->time_out_overdue(IoQueue::Time());
  EXPECT_EQ(queued->outcome(), IoOutcome::pending);
  pass_timeout();
  EXPECT_EQ(queued->outcome(), IoOutcome::timed_out);
  device->may_end.release(2);
}

TEST_F(IoQueueTest, AStuckThreadDoesNotKeepTheQueueFromEnding) {
  const std::shared_ptr<IoJob> hung = begin();
  queue.reset();
  device->may_end.release();
  while (device.use_count() > 1) std::this_thread::sleep_for(1ms);
  EXPECT_EQ(hung->outcome(), IoOutcome::done);
}

}  // namespace
}  // namespace stillcached
