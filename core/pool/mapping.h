#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <span>
#include <system_error>
#include <utility>

namespace stillcached {

/// Owns what mmap returns.
class Mapping {
 public:
  Mapping() = default;
  /// Throws if the kernel refuses.
  Mapping(std::size_t bytes, int protection, int flags, int descriptor) {
    void* start = mmap(nullptr, bytes, protection, flags, descriptor, 0);
    if (start == MAP_FAILED) throw std::system_error(errno, std::generic_category());
    bytes_ = {static_cast<std::byte*>(start), bytes};
  }
  Mapping(Mapping&& other) noexcept : bytes_(std::exchange(other.bytes_, {})) {}
  Mapping& operator=(Mapping&& other) noexcept {
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Mapping() {
    if (!bytes_.empty()) munmap(bytes_.data(), bytes_.size());
  }

  std::span<std::byte> bytes() const { return bytes_; }

 private:
  std::span<std::byte> bytes_;
};

/// Without this the page cache reads a file into large folios, and then writes a whole one for
/// each byte that changes.
inline void advise_small_pages(std::span<std::byte> mapping) {
  madvise(mapping.data(), mapping.size(), MADV_RANDOM);
}

/// Starts reading mapped bytes, which begin at a page, into small pages.
inline void advise_will_need(std::span<const std::byte> bytes) {
  // The kernel cuts each request down to the disk's read-ahead, which is seldom less than this.
  constexpr std::size_t kStepBytes = std::size_t{128} << 10;
  for (std::size_t offset = 0; offset < bytes.size(); offset += kStepBytes) {
    madvise(const_cast<std::byte*>(&bytes[offset]), std::min(kStepBytes, bytes.size() - offset),
            MADV_WILLNEED);
  }
}

}  // namespace stillcached
