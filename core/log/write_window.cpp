#include "core/log/write_window.h"

#include <algorithm>
#include <bit>
#include <utility>

namespace stillcached {

void WriteWindow::move_to(Reference tail) {
  const Reference start = pool_.start_of(pool_.extent_of(tail));
  // The rest of a segment that is reopened has just been zeroed, so it is in the cache already.
  const bool needs_windows = pool_.is_on_disk() && tail == start;
  end_ = needs_windows ? start : start + pool_.extent_bytes();
  counted_to_ = tail;
}

void WriteWindow::leave_at(Reference tail) {
  count_up_to(tail);
  end_ = counted_to_ = kNoReference;
  size_bytes_ = syncs_ = 0;
}

void WriteWindow::extend_to(Reference needed_end) {
  constexpr std::size_t kWindowsPerSync = 4;
  count_up_to(needed_end);
  const std::size_t wanted_bytes = std::clamp(
      std::bit_floor(std::max(appended_bytes_, earlier_appended_bytes_) / kWindowsPerSync),
      kSmallPageBytes, pool_.extent_bytes());
  while (end_ < needed_end) {
    // A folio is aligned to its size.
    size_bytes_ = std::min<std::size_t>(wanted_bytes, Reference{1} << std::countr_zero(end_));
    end_ += size_bytes_;
    syncs_ = 0;
    pool_.page_cache().prepare_window(bytes());
  }
}

void WriteWindow::note_sync(Reference tail) {
  count_up_to(tail);
  earlier_appended_bytes_ = std::exchange(appended_bytes_, 0);
  ++syncs_;
  // A few page faults cost less than mapping the window anew.
  constexpr std::size_t kFewPagesBytes = 4 * kSmallPageBytes;
  if (size_bytes_ > 0 && end_ - tail > kFewPagesBytes && !is_too_large()) {
    pool_.page_cache().reopen_window(bytes());
  }
}

void WriteWindow::count_up_to(Reference offset) {
  if (offset <= counted_to_) return;
  appended_bytes_ += offset - counted_to_;
  counted_to_ = offset;
}

}  // namespace stillcached
