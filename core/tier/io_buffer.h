#pragma once

#include <cstddef>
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
///
/// A disk is given a transfer as a list of the buffer's physically contiguous parts, and takes
/// several times as long for hundreds of small pages as for one huge page. So buffers of more than
/// one block come from an arena of huge pages that the process shares, as long as that has room.
class IoBuffer {
 public:
  static constexpr std::size_t kArenaBytes = std::size_t{48} << 20;

  explicit IoBuffer(std::size_t bytes);
  IoBuffer(const IoBuffer&) = delete;
  IoBuffer& operator=(const IoBuffer&) = delete;
  ~IoBuffer();

  std::span<std::byte> bytes() const { return bytes_; }
  bool is_in_arena() const { return heap_memory_ == nullptr; }

 private:
  // NOLINTNEXTLINE(modernize-avoid-c-arrays): a vector would be zeroed.
  std::unique_ptr<std::byte[]> heap_memory_;
  std::span<std::byte> bytes_;
};

}  // namespace stillcached
