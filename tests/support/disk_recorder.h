#pragma once

#include <cstring>
#include <random>
#include <span>
#include <vector>

#include "tests/support/observed_persistence.h"

namespace stillcached::testing {

/// Knows what a disk would hold of a mapped file if the power failed now. For one thread.
///
/// A sector is written whole: when it is synced, or whenever the kernel likes.
class DiskRecorder {
 public:
  DiskRecorder(std::span<const std::byte> cache, std::span<const std::byte> disk)
      : cache_(cache), disk_(disk.begin(), disk.end()) {}

  void record(const ObservedPersistence::Call& sync) {
    const std::size_t start = static_cast<const std::byte*>(sync.address) - cache_.data();
    const std::size_t first = start / kSectorBytes * kSectorBytes;
    const std::size_t end = (start + sync.bytes + kSectorBytes - 1) / kSectorBytes * kSectorBytes;
    std::memcpy(&disk_[first], &cache_[first], end - first);
  }

  /// Each sector that differs from the cache is written with the chance `survival`.
  std::vector<std::byte> cut(std::uint64_t seed, double survival) const {
    std::mt19937_64 random(seed);
    std::bernoulli_distribution survives(survival);
    std::vector<std::byte> image = disk_;
    for (std::size_t sector = 0; survival > 0 && sector < image.size(); sector += kSectorBytes) {
      if (std::memcmp(&image[sector], &cache_[sector], kSectorBytes) != 0 && survives(random)) {
        std::memcpy(&image[sector], &cache_[sector], kSectorBytes);
      }
    }
    return image;
  }

  /// So that a cut may also find a sector as it was between two syncs.
  void write_back(std::uint64_t seed, double share) { disk_ = cut(seed, share); }

 private:
  static constexpr std::size_t kSectorBytes = 512;

  const std::span<const std::byte> cache_;
  std::vector<std::byte> disk_;
};

}  // namespace stillcached::testing
