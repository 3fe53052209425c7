/// The one seam through which the tier reads, writes and syncs a file. Tests substitute a device of
/// their own.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "core/tier/io_buffer.h"

namespace stillcached {

/// Thread-safe. Any call may take for ever, so only the threads of an IoQueue make them.
class TierDevice {
 public:
  struct Read {
    std::uint64_t offset = 0;
    std::span<std::byte> target;
    bool has_succeeded = false;
  };

  TierDevice() = default;
  TierDevice(const TierDevice&) = delete;
  TierDevice& operator=(const TierDevice&) = delete;
  virtual ~TierDevice() = default;

  /// Reads begin and end at multiples of this, which is at most kTierBlockBytes.
  virtual std::size_t read_alignment() const = 0;
  /// Whether the reads of one call of `read` are under way together.
  virtual bool overlaps_reads() const = 0;

  virtual void read(std::span<Read> reads) = 0;
  /// These two return false after an error.
  [[nodiscard]] virtual bool write(std::uint64_t offset, std::span<const std::byte> bytes) = 0;
  [[nodiscard]] virtual bool sync() = 0;
};

}  // namespace stillcached
