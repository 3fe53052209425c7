#include "core/base/anonymous_memory.h"

#include <sys/mman.h>

#include <cstdint>
#include <new>

#include "core/base/cpu.h"

namespace stillcached {
namespace {

/// Not a runtime_error, which recovery would take for a fault of the pool.
struct AddressSpaceRefused : std::bad_alloc {
  const char* what() const noexcept override {
    return "cannot reserve memory; lower -m, or raise ulimit -v or the overcommit limit";
  }
};

}  // namespace

AnonymousMemory::AnonymousMemory(std::size_t bytes, Pages pages) {
  const std::size_t alignment = pages == Pages::huge ? kHugePageBytes : 1;
  const std::size_t mapped_bytes = bytes + alignment;
  void* start = mmap(nullptr, mapped_bytes, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (start == MAP_FAILED) throw AddressSpaceRefused();
  mapping_ = {static_cast<std::byte*>(start), mapped_bytes};
  bytes_ = mapping_.subspan(-reinterpret_cast<std::uintptr_t>(start) % alignment, bytes);
  if (pages == Pages::huge) madvise(bytes_.data(), bytes_.size(), MADV_HUGEPAGE);
}

AnonymousMemory::~AnonymousMemory() { munmap(mapping_.data(), mapping_.size()); }

}  // namespace stillcached
