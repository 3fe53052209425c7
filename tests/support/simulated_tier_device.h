#pragma once

#include <atomic>
#include <cstring>
#include <mutex>
#include <utility>
#include <vector>

#include "core/pool/persistence.h"
#include "core/tier/device.h"

namespace stillcached::testing {

/// A file of the tier in memory. Its syncs go through the pool's flush seam, so whatever simulates
/// the pool's medium also loses what this file has not synced.
class SimulatedTierDevice final : public TierDevice {
 public:
  SimulatedTierDevice(std::span<std::byte> bytes, Persistence& persistence)
      : bytes_(bytes), persistence_(persistence) {}

  std::size_t read_alignment() const override { return 512; }
  bool overlaps_reads() const override { return true; }

  void read(std::span<Read> reads) override {
    const std::scoped_lock lock(mutex_);
    for (Read& read : reads) {
      ++read_count;
      read.has_succeeded = !fails_reads;
      std::memcpy(read.target.data(), bytes_.subspan(read.offset, read.target.size()).data(),
                  read.target.size());
    }
  }

  bool write(std::uint64_t offset, std::span<const std::byte> bytes) override {
    const std::scoped_lock lock(mutex_);
    if (fails_writes) return false;
    unsynced_.push_back(bytes_.subspan(offset, bytes.size()));
    std::memcpy(unsynced_.back().data(), bytes.data(), bytes.size());
    return true;
  }

  bool sync() override {
    for (const std::span<std::byte> written : std::exchange(unsynced_, {})) {
      // After a failed sync, the bytes may be anything.
      if (fails_syncs) std::memset(written.data(), 0, written.size());
      persistence_.flush_and_fence(FlushKind::record, written.data(), written.size());
      persistence_.sync(written.data(), written.size());
    }
    return !fails_syncs;
  }

  std::atomic<std::size_t> read_count{0};
  std::atomic<bool> fails_reads{false};
  std::atomic<bool> fails_writes{false};
  std::atomic<bool> fails_syncs{false};

 private:
  const std::span<std::byte> bytes_;
  Persistence& persistence_;
  std::mutex mutex_;
  std::vector<std::span<std::byte>> unsynced_;  ///< only the thread that writes uses it
};

}  // namespace stillcached::testing
