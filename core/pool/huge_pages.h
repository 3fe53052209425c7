#pragma once

#include <cstddef>
#include <span>

#include "core/base/background_thread.h"

namespace stillcached {

/// Asks the kernel, a page at a time and in the background, to put a mapping of tmpfs on huge
/// pages. With small ones, nearly every lookup misses the TLB twice, which prefetching cannot hide.
///
/// It works whatever the mount's options, from Linux 6.1 on. Where it fails, nothing changes.
class HugePages {
 public:
  explicit HugePages(std::span<std::byte> mapping);

 private:
  /// Returns whether there is more to do.
  bool collapse_next();

  std::span<std::byte> rest_;
  int failures_in_a_row_ = 0;
  Doorbell doorbell_;
  BackgroundThread thread_;
};

}  // namespace stillcached
