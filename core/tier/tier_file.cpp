#include "core/tier/tier_file.h"

#include <algorithm>
#include <array>
#include <utility>

namespace stillcached {
namespace {

/// A thread ends its reads together. With more, the disk would idle while a worker answers them.
constexpr std::size_t kMostReadsAtOnce = 16;

struct Call final : IoJob {
  Call(std::size_t size_bytes, std::function<bool()> function)
      : IoJob(size_bytes), run(std::move(function)) {}

  const std::function<bool()> run;
};

void run_calls(IoQueue::Jobs jobs) {
  for (const std::shared_ptr<IoJob>& job : jobs) {
    job->finish(static_cast<Call&>(*job).run() ? IoOutcome::done : IoOutcome::failed);
  }
}

void run_reads(TierDevice& device, TierCounters& counters, IoQueue::Jobs jobs) {
  std::array<TierDevice::Read, kMostReadsAtOnce> requests;
  std::ranges::transform(jobs, requests.begin(), [](const std::shared_ptr<IoJob>& job) {
    return static_cast<TierRead&>(*job).request();
  });
  device.read(std::span(requests).first(jobs.size()));
  for (std::size_t number = 0; number < jobs.size(); ++number) {
    auto& read = static_cast<TierRead&>(*jobs[number]);
    counters.values_read.add();
    counters.bytes_read.add(read.bytes());
    if (!requests[number].has_succeeded) counters.read_errors.add();
    // A wrong checksum is not counted here, since the page may rightly have been reused meanwhile.
    read.finish(!requests[number].has_succeeded ? IoOutcome::failed
                : read.verify()                 ? IoOutcome::done
                                                : IoOutcome::garbled);
  }
}

}  // namespace

TierFile::TierFile(TierFileSpec spec, std::shared_ptr<TierDevice> device,
                   std::size_t reading_threads, const std::shared_ptr<TierShared>& shared)
    : spec_(std::move(spec)),
      device_(std::move(device)),
      shared_(shared),
      reads_({.thread_name = "tier-read",
              .thread_count = reading_threads,
              .most_jobs = device_->overlaps_reads() ? kMostReadsAtOnce : 1,
              .run = [device = device_,
                      shared](IoQueue::Jobs jobs) { run_reads(*device, shared->counters, jobs); },
              .announce =
                  [shared](std::size_t timeouts) {
                    if (timeouts > 0) shared->counters.timeouts.add(timeouts);
                    shared->read_subscribers->notify_all();
                  }}),
      writes_({.thread_name = "tier-write",
               .thread_count = std::min<std::size_t>(reading_threads, 1),
               .most_jobs = 1,
               .run = run_calls,
               .announce = [shared](std::size_t timeouts) {
                 shared->counters.timeouts.add(timeouts);
               }}) {}

std::shared_ptr<TierRead> TierFile::read_value(std::string_view key, const Stub& stub,
                                               std::uint64_t salt) {
  auto read = std::make_shared<TierRead>(key, stub, salt,
                                         stub.page().number * spec_.page_bytes + stub.offset(),
                                         device_->read_alignment(), shared_);
  reads_.add(read);
  return read;
}

std::shared_ptr<IoJob> TierFile::start_write(std::uint32_t page, std::size_t offset,
                                             std::shared_ptr<const IoBuffer> buffer,
                                             std::size_t bytes) {
  shared_->counters.bytes_written.add(bytes);
  return start(bytes, [device = device_, position = page * spec_.page_bytes + offset,
                       buffer = std::move(buffer),
                       bytes] { return device->write(position, buffer->bytes().first(bytes)); });
}

std::shared_ptr<IoJob> TierFile::start_sync(std::size_t unsynced_bytes) {
  return start(unsynced_bytes, [device = device_] { return device->sync(); });
}

bool TierFile::await_write(const IoJob& job, UnixTime now) {
  constexpr UnixTime kRestSeconds = 10;
  const IoOutcome outcome = writes_.wait(job);
  if (outcome == IoOutcome::done) return true;
  if (outcome == IoOutcome::failed) shared_->counters.write_errors.add();
  failing_until_ = now + kRestSeconds;
  return false;
}

IoOutcome TierFile::read_into(std::uint32_t page, std::size_t offset,
                              const std::shared_ptr<const IoBuffer>& buffer) {
  const std::shared_ptr<IoJob> job =
      start(buffer->bytes().size(),
            [device = device_, position = page * spec_.page_bytes + offset, buffer] {
              TierDevice::Read read = {position, buffer->bytes()};
              device->read({&read, 1});
              return read.has_succeeded;
            });
  const IoOutcome outcome = writes_.wait(*job);
  if (outcome == IoOutcome::failed) shared_->counters.read_errors.add();
  return outcome;
}

std::shared_ptr<IoJob> TierFile::start(std::size_t bytes, std::function<bool()> call) {
  auto job = std::make_shared<Call>(bytes, std::move(call));
  writes_.add(job);
  writes_.wake();
  return job;
}

}  // namespace stillcached
