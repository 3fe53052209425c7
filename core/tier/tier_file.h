#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "core/base/clock.h"
#include "core/tier/page_table.h"
#include "core/tier/tier_read.h"

namespace stillcached {

/// One open file of the tier, and the threads that read and write it. Each file has its own, so
/// that one that hangs holds up no other. Thread-safe.
class TierFile {
 public:
  /// With no `reading_threads` it has no threads at all; see IoQueue::Setup.
  TierFile(TierFileSpec spec, std::shared_ptr<TierDevice> device, std::size_t reading_threads,
           const std::shared_ptr<TierShared>& shared);

  const TierFileSpec& spec() const { return spec_; }

  /// Queues the read of a value. It may not begin before `reads().wake()`.
  std::shared_ptr<TierRead> read_value(std::string_view key, const Stub& stub, std::uint64_t salt);
  IoQueue& reads() { return reads_; }

  // The rest is for the cleaner's thread. Its jobs run one at a time, in order. So a write that has
  // timed out cannot land after a later one.

  std::shared_ptr<IoJob> start_write(std::uint32_t page, std::size_t offset,
                                     std::shared_ptr<const IoBuffer> buffer, std::size_t bytes);
  std::shared_ptr<IoJob> start_sync(std::size_t unsynced_bytes);
  /// Returns whether the write or sync has succeeded. If not, the file is left alone for a while.
  bool await_write(const IoJob& job, UnixTime now);
  /// Fills `buffer`, which must be whole blocks, and waits for that.
  IoOutcome read_into(std::uint32_t page, std::size_t offset,
                      const std::shared_ptr<const IoBuffer>& buffer);

  /// Whether the cleaner should leave the file alone.
  bool is_failing(UnixTime now) const {
    return now < failing_until_ || writes_.is_stuck() || reads_.is_stuck();
  }

 private:
  std::shared_ptr<IoJob> start(std::size_t bytes, std::function<bool()> call);

  const TierFileSpec spec_;
  const std::shared_ptr<TierDevice> device_;
  const std::shared_ptr<TierShared> shared_;
  std::atomic<UnixTime> failing_until_{0};
  IoQueue reads_;
  IoQueue writes_;
};

}  // namespace stillcached
