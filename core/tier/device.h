/// The one seam through which the tier reads, writes and syncs a file. Tests substitute a device of
/// their own.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

namespace stillcached {

/// Writes begin and end at multiples of this, and every buffer is aligned to it.
inline constexpr std::size_t kTierBlockBytes = 4096;

constexpr std::size_t round_down(std::size_t bytes, std::size_t unit) {
  return bytes / unit * unit;
}
constexpr std::size_t round_up(std::size_t bytes, std::size_t unit) {
  return round_down(bytes + unit - 1, unit);
}

/// Memory for direct I/O. Its bytes start undefined.
class IoBuffer {
 public:
  explicit IoBuffer(std::size_t bytes)
      : memory_(new std::byte[bytes + kTierBlockBytes]), bytes_(bytes) {}

  std::span<std::byte> bytes() const {
    // Aligning it here is several times as quick as asking the allocator to.
    return {memory_.get() + -reinterpret_cast<std::uintptr_t>(memory_.get()) % kTierBlockBytes,
            bytes_};
  }

 private:
  std::unique_ptr<std::byte[]>
      memory_;  // NOLINT(modernize-avoid-c-arrays): a vector would be zeroed.
  std::size_t bytes_;
};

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
