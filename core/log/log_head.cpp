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

LiveTotal LogHead::take_last_sealed() {
  const Append held = hold();
  return std::exchange(last_sealed_, {});
}

bool LogHead::make_room(std::size_t bytes, Claim claim) {
  const Append held = hold();
  return tail_ + bytes <= end_ || open_next_segment(claim);
}

bool LogHead::move_window(std::size_t bytes) {
  const std::uint64_t syncs = segments_.syncs().runs_with_records();
  if (std::exchange(syncs_seen_, syncs) != syncs) {
    window_.note_sync(tail_);
    if (window_.is_too_large() && segments_.can_open(Claim::items)) seal_locked();
  }
  if (tail_ + bytes > end_) return false;
  window_.extend_to(tail_ + bytes);
  return true;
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
  window_.move_to(tail_);
}

void LogHead::seal_locked() {
  if (end_ != kNoReference) {
    last_sealed_ = segments_.usage_entry(extent_).usage.live(/*now=*/0);
    segments_.seal(extent_);
  }
  window_.leave_at(tail_);
  tail_ = end_ = kNoReference;
}

}  // namespace stillcached
