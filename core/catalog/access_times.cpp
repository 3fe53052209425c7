#include "core/catalog/access_times.h"

#include <algorithm>
#include <iterator>

namespace stillcached {

AccessTimes::AccessTimes(Eras& eras, UnixTime now, std::size_t session_count)
    : eras_(eras),
      memory_(session_count * sizeof(Reads)),
      reads_(memory_.as<Reads>(), session_count),
      last_tick_(now),
      seconds_{{.first_era = 0, .time = now}} {}

UnixTime AccessTimes::time_of(Era era) const {
  const std::scoped_lock lock(mutex_);
  return std::prev(std::ranges::upper_bound(seconds_, era, {}, &Second::first_era))->time;
}

UnixTime AccessTimes::last_access(Hash hash, Sequence written) const {
  return std::max(time_of(era_of(written)), last_read(hash));
}

UnixTime AccessTimes::last_read(Hash hash) const {
  UnixTime latest = 0;
  for (const Reads& reads : reads_) {
    const std::uint64_t note = reads.notes_[hash % Reads::kNotes].load(std::memory_order_relaxed);
    if (((note ^ hash) & Reads::kTagMask) != 0) continue;
    latest = std::max(latest, static_cast<UnixTime>(note));
  }
  return latest;
}

void AccessTimes::start_second(UnixTime now) {
  // `thin_out` leaves fewer than 2,500 entries, however long a time they span.
  constexpr std::size_t kMostSeconds = 4096;
  const std::scoped_lock lock(mutex_);
  if (now <= last_tick_) return;
  if (seconds_.size() == kMostSeconds) thin_out(now);
  if (const std::optional<Era> era = eras_.advance()) seconds_.push_back({*era, now});
  last_tick_ = now;
}

/// Drops each entry whose distance from the last kept entry is less than a 64th of its own age. The
/// kept entry then stands in for it.
void AccessTimes::thin_out(UnixTime now) {
  std::vector<Second> kept = {seconds_.front()};
  for (auto second = std::next(seconds_.begin()); second != seconds_.end(); ++second) {
    if (second->time - kept.back().time >= (now - second->time) / 64) kept.push_back(*second);
  }
  seconds_ = std::move(kept);
}

}  // namespace stillcached
