#include "core/pool/huge_pages.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>

#include "core/base/cpu.h"

namespace stillcached {
namespace {

/// MADV_COLLAPSE, which older C libraries do not name.
constexpr int kCollapse = 25;

std::span<std::byte> from_first_huge_page(std::span<std::byte> mapping) {
  const std::size_t offset = -reinterpret_cast<std::uintptr_t>(mapping.data()) % kHugePageBytes;
  return mapping.subspan(std::min(offset, mapping.size()));
}

}  // namespace

HugePages::HugePages(std::span<std::byte> mapping)
    : rest_(from_first_huge_page(mapping)), thread_("huge-pages", doorbell_, [this] {
        return collapse_next() ? std::chrono::hours(0) : std::chrono::hours(24);
      }) {}

bool HugePages::collapse_next() {
  constexpr int kTriesPerPage = 3;
  constexpr int kMostFailures = 8 * kTriesPerPage;
  if (rest_.size() < kHugePageBytes || failures_in_a_row_ == kMostFailures) return false;
  const bool has_worked = madvise(rest_.data(), kHugePageBytes, kCollapse) == 0;
  failures_in_a_row_ = has_worked ? 0 : failures_in_a_row_ + 1;
  if (failures_in_a_row_ % kTriesPerPage == 0) rest_ = rest_.subspan(kHugePageBytes);
  return true;
}

}  // namespace stillcached
