#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "core/base/cpu.h"
#include "core/base/system_error.h"

namespace stillcached {

/// Owns a memory mapping, and unmaps it when destroyed.
class Mapping {
 public:
  Mapping() = default;
  /// Throws if the kernel refuses.
  Mapping(std::size_t bytes, int protection, int flags, int descriptor) {
    void* start = mmap(nullptr, bytes, protection, flags, descriptor, 0);
    throw_errno_unless(start != MAP_FAILED);
    owned_ = bytes_ = {static_cast<std::byte*>(start), bytes};
  }
  /// Maps a file, shared and writable, at an address that is aligned to a huge page. The kernel
  /// gives huge pages only to a file that is mapped at such an address.
  static Mapping at_huge_page(std::size_t bytes, int descriptor) {
    Mapping mapping(bytes + kHugePageBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    std::byte* const room = mapping.bytes_.data();
    std::byte* const start = room + -reinterpret_cast<std::uintptr_t>(room) % kHugePageBytes;
    throw_errno_unless(
        mmap(start, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, descriptor, 0) == start);
    mapping.bytes_ = {start, bytes};
    return mapping;
  }
  Mapping(Mapping&& other) noexcept { *this = std::move(other); }
  Mapping& operator=(Mapping&& other) noexcept {
    std::swap(owned_, other.owned_);
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Mapping() {
    if (!owned_.empty()) munmap(owned_.data(), owned_.size());
  }

  std::span<std::byte> bytes() const { return bytes_; }

 private:
  std::span<std::byte> owned_;
  std::span<std::byte> bytes_;
};

/// Turns off read-ahead for a mapped file. Otherwise the page cache reads the file into large
/// folios, and then writes a whole folio back for each byte that changes.
inline void advise_small_pages(std::span<std::byte> mapping) {
  madvise(mapping.data(), mapping.size(), MADV_RANDOM);
}

}  // namespace stillcached
