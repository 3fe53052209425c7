#pragma once

#include <cstddef>
#include <span>

#include "core/base/background_thread.h"

namespace stillcached {

/// Asks the kernel to move a pool on tmpfs to huge pages, one page at a time on a background
/// thread. With small pages, nearly every lookup misses the TLB twice, which prefetching cannot
/// hide.
///
/// It works from Linux 6.1 on, whatever the mount's options. Where it fails, nothing changes.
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
