#pragma once

#include <optional>
#include <span>
#include <vector>

#include "tests/support/disk_recorder.h"
#include "tests/support/power_cut.h"

namespace stillcached::testing {

using Call = ObservedPersistence::Call;

/// Knows what a power cut could leave of a pool, on DAX or on a disk.
class SimulatedMedium {
 public:
  SimulatedMedium(Persistence::Method method, std::span<const std::byte> pool,
                  std::span<const std::byte> durable) {
    if (method == Persistence::Method::syncs) {
      disk_.emplace(pool, durable);
    } else {
      memory_.emplace(pool, durable);
    }
  }

  /// A fence covers only the flushes of its own `thread`.
  void record(const Call& call, std::size_t thread = 0) {
    disk_ ? disk_->record(call) : memory_->record(call, thread);
  }

  /// Each line or sector that is not durable survives with the chance `survival`.
  std::vector<std::byte> cut(std::uint64_t seed, double survival) const {
    return disk_ ? disk_->cut(seed, survival) : memory_->cut(seed, survival);
  }

  /// The kernel writes a share of a disk's dirty sectors unasked.
  void write_back(std::uint64_t seed, double share) {
    if (disk_) disk_->write_back(seed, share);
  }

 private:
  std::optional<PowerCutRecorder> memory_;
  std::optional<DiskRecorder> disk_;
};

}  // namespace stillcached::testing
