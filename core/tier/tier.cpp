#include "core/tier/tier.h"

#include <algorithm>
#include <string>
#include <utility>

#include <fmt/core.h>

namespace stillcached {

Tier::Tier(TierPages& pages, TierOptions options, std::shared_ptr<Subscribers> read_subscribers)
    : pages_(pages), options_(std::move(options)) {
  shared_->read_subscribers = std::move(read_subscribers);
  set_policy(options_.policy);
}

void Tier::add_file(std::uint32_t slot, std::shared_ptr<TierDevice> device) {
  // Without overlapping reads, only threads keep the disk's queue filled.
  constexpr std::size_t kThreadsWithOverlap = 8;
  constexpr std::size_t kThreadsWithout = 24;
  const std::size_t least_threads =
      device->overlaps_reads() ? kThreadsWithOverlap : kThreadsWithout;
  const std::size_t threads =
      options_.reading_threads == 0 ? 0 : std::max(options_.reading_threads, least_threads);
  files_[slot] =
      std::make_unique<TierFile>(pages_.table(slot)->spec(), std::move(device), threads, shared_);
  least_page_bytes_ = std::min(least_page_bytes_, files_[slot]->spec().page_bytes);
}

std::vector<PageState> Tier::usable_pages(UnixTime now) const {
  std::array<bool, PageId::kMaxFiles> is_usable{};
  for (std::size_t slot = 0; slot < files_.size(); ++slot)
    is_usable[slot] = files_[slot] && !files_[slot]->is_failing(now);
  std::vector<PageState> pages = pages_.states();
  std::erase_if(pages, [&](const PageState& page) { return !is_usable[page.id.file]; });
  return pages;
}

TierPolicy Tier::policy() const { return {least_value_bytes_, most_age_seconds_, promotes_}; }

void Tier::set_policy(const TierPolicy& policy) {
  least_value_bytes_ = policy.least_value_bytes;
  most_age_seconds_ = policy.most_age_seconds;
  promotes_ = policy.promotes;
}

bool Tier::takes(std::size_t key_bytes, std::size_t value_bytes) const {
  // The stub of a smaller value, with its CAS id, could be larger than the item.
  constexpr std::size_t kLeastValueBytes = 32;
  return value_bytes >= std::max<std::size_t>(least_value_bytes_, kLeastValueBytes) &&
         kTierBlockBytes + entry_bytes(key_bytes, value_bytes) <= least_page_bytes_;
}

void Tier::wake_readers() const {
  for_each_file([](TierFile& file) { file.reads().wake(); });
}

bool Tier::may_read_ahead() const {
  constexpr std::size_t kMostBytes = std::size_t{64} << 20;
  return shared_->read_buffer_bytes < kMostBytes;
}

bool Tier::take_promotion(std::size_t bytes, std::size_t bytes_per_second, UnixTime now) {
  const std::uint64_t start = std::uint64_t{now} * bytes_per_second;
  std::uint64_t taken = promoted_up_to_;
  return taken < start + bytes_per_second &&
         promoted_up_to_.compare_exchange_strong(taken, std::max(taken, start) + bytes);
}

void Tier::watch(IoQueue::Time now) {
  for_each_file([now](TierFile& file) { file.reads().time_out_overdue(now); });
  const TierCounters& counts = counters();
  warn_of(0, counts.read_errors.value(), "reads have failed; their values are lost", now);
  warn_of(1, counts.bad_checksums.value(), "values were damaged, and are lost", now);
  warn_of(2, counts.write_errors.value(), "writes have failed; the pool evicts while they do", now);
  warn_of(3, counts.timeouts.value(), "reads or writes have timed out; its disk may hang", now);
  warn_of(4, counts.evicted_stubs.value(),
          "items were evicted since -m is too small for the keys of the tier; raise -m", now);
}

/// Logs each kind of trouble at most once a minute.
void Tier::warn_of(std::size_t kind, std::uint64_t count, std::string_view what,
                   IoQueue::Time now) {
  Warning& last = warnings_.at(kind);
  if (count == last.count || now < last.due) return;
  std::string paths;
  for_each_file([&](TierFile& file) { paths += (paths.empty() ? "" : ", ") + file.spec().path; });
  options_.warn(fmt::format("the tier ({}): {} {}", paths, count - last.count, what));
  last = {count, now + std::chrono::minutes(1)};
}

}  // namespace stillcached
