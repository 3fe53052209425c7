#include "core/log/log_head.h"

namespace stillcached {

void LogHead::seal(std::optional<ExtentId> only) {
  lock();
  if (!only || only == extent_) seal_locked();
  unlock();
}

void LogHead::resume(ExtentId extent) {
  segments_.unseal(extent);
  lock();
  seal_locked();
  append_to(extent);
  unlock();
}

std::size_t LogHead::unwritten_bytes() {
  const Append held = hold();
  return end_ - tail_;
}

bool LogHead::open_next_segment(Claim claim) {
  // The old segment stays open until there is a new one: smaller records may still fit in it.
  const std::optional<ExtentId> extent = segments_.open(use_, claim);
  if (!extent) return false;
  seal_locked();
  append_to(*extent);
  return true;
}

void LogHead::append_to(ExtentId extent) {
  const Pool& pool = segments_.pool();
  extent_ = extent;
  newest_era_ = pool.entry(extent).newest_era;
  tail_ = pool.start_of(extent) + pool.entry(extent).committed_bytes;
  end_ = pool.start_of(extent) + pool.extent_bytes();
}

void LogHead::seal_locked() {
  if (end_ != kNoReference) segments_.seal(extent_);
  tail_ = end_ = kNoReference;
}

}  // namespace stillcached
