#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <map>
#include <mutex>
#include <random>
#include <span>
#include <thread>
#include <vector>

#include "core/base/check.h"
#include "core/base/cpu.h"
#include "tests/support/observed_persistence.h"

namespace stillcached::testing {

/// Knows what a DAX pool would hold if the power failed now. Pass it every call that an
/// ObservedPersistence reports, on the calling thread; leave some out to see whether they matter.
///
/// A line is durable, as it was when it was flushed, once the thread that flushed it has fenced.
/// Any other line that changed may have left the cache by itself, or not.
///
/// Thread-safe, but it reads the pool: nobody may be storing to a line that it looks at.
class PowerCutRecorder {
 public:
  /// Takes what `pool` holds now as durable.
  explicit PowerCutRecorder(std::span<const std::byte> pool) : PowerCutRecorder(pool, pool) {}

  PowerCutRecorder(std::span<const std::byte> pool, std::span<const std::byte> durable)
      : pool_(pool),
        durable_(durable.begin(), durable.end()),
        durable_turns_(pool.size() / kCacheLineBytes) {
    CHECK(pool.size() % kPageBytes == 0);
  }

  void record(const ObservedPersistence::Call& call) {
    record(call, std::hash<std::thread::id>()(std::this_thread::get_id()));
  }

  /// For simulated threads, which share a real one.
  void record(const ObservedPersistence::Call& call, std::size_t thread) {
    using enum ObservedPersistence::Call::Type;
    const std::scoped_lock lock(mutex_);
    std::vector<FlushedLine>& unfenced = unfenced_[thread];
    if (call.type == flush) copy_lines(call, unfenced);
    if (call.type != fence) return;
    for (const FlushedLine& line : unfenced) {
      if (!is_news(line)) continue;
      std::ranges::copy(line.bytes, &durable_[line.offset]);
      durable_turns_[line.offset / kCacheLineBytes] = line.turn;
    }
    unfenced.clear();
  }

  /// One of the images that a power cut could leave. Each state of a line that is not durable, be
  /// it the present one or one that was flushed, survives with the chance `survival`.
  std::vector<std::byte> cut(std::uint64_t seed, double survival) const {
    std::mt19937_64 random(seed);
    std::bernoulli_distribution survives(survival);
    const std::scoped_lock lock(mutex_);
    std::vector<std::byte> image = durable_;
    for (const auto& [thread, unfenced] : unfenced_) {
      for (const FlushedLine& line : unfenced) {
        if (is_news(line) && survives(random)) std::ranges::copy(line.bytes, &image[line.offset]);
      }
    }
    for (std::size_t page = 0; page < pool_.size(); page += kPageBytes) {
      if (!has_changed(page, kPageBytes)) continue;
      for (std::size_t line = page; line < page + kPageBytes; line += kCacheLineBytes) {
        if (has_changed(line, kCacheLineBytes) && survives(random)) {
          std::memcpy(&image[line], &pool_[line], kCacheLineBytes);
        }
      }
    }
    return image;
  }

 private:
  static constexpr std::size_t kPageBytes = 4096;

  struct FlushedLine {
    std::size_t offset;
    std::uint64_t turn;  ///< rises with each flush
    std::array<std::byte, kCacheLineBytes> bytes;
  };

  void copy_lines(const ObservedPersistence::Call& flush, std::vector<FlushedLine>& lines) {
    const std::size_t start = static_cast<const std::byte*>(flush.address) - pool_.data();
    CHECK(start <= pool_.size() && flush.bytes <= pool_.size() - start);
    if (flush.bytes == 0) return;
    ++turn_;
    for (std::size_t offset = start - start % kCacheLineBytes; offset < start + flush.bytes;
         offset += kCacheLineBytes) {
      lines.push_back({offset, turn_, {}});
      std::memcpy(lines.back().bytes.data(), &pool_[offset], kCacheLineBytes);
    }
  }

  /// False if another thread has made a later state of the line durable meanwhile.
  bool is_news(const FlushedLine& line) const {
    return line.turn > durable_turns_[line.offset / kCacheLineBytes];
  }

  bool has_changed(std::size_t offset, std::size_t bytes) const {
    return std::memcmp(&pool_[offset], &durable_[offset], bytes) != 0;
  }

  const std::span<const std::byte> pool_;
  mutable std::mutex mutex_;
  std::vector<std::byte> durable_;
  std::vector<std::uint64_t> durable_turns_;
  std::map<std::size_t, std::vector<FlushedLine>> unfenced_;
  std::uint64_t turn_ = 0;
};

}  // namespace stillcached::testing
