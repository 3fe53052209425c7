#include "core/paging/index_folios.h"

#include <span>

namespace stillcached {

std::chrono::microseconds IndexFolios::step(std::chrono::nanoseconds time_of_others) {
  constexpr std::chrono::milliseconds kPause{20};
  constexpr auto kMostIdleTime = std::chrono::milliseconds(kPeriod) / 20;
  if (!unsplit_.empty()) {
    split(unsplit_.back());
    unsplit_.pop_back();
  } else if (has_begun_ && time_of_others - time_of_others_ < kMostIdleTime &&
             syncs_.runs_with_records() != syncs_seen_) {
    unsplit_ = pool_.extents_in(ExtentUse::index);
    std::erase_if(unsplit_, [this](ExtentId extent) {
      return owners_when_split_[extent] == pool_.entry(extent).owner;
    });
  }
  has_begun_ = true;
  time_of_others_ = time_of_others;
  syncs_seen_ = syncs_.runs_with_records();
  return unsplit_.empty() ? kPeriod : kPause;
}

void IndexFolios::split(ExtentId extent) {
  // The kernel splits only a clean folio, and a set may come between the sync and the split.
  constexpr int kAttempts = 3;
  const std::span<std::byte> bytes = pool_.bytes_of(extent);
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    pool_.persistence().sync(bytes.data(), bytes.size());
    pool_.page_cache().split_folio(bytes.data());
  }
  owners_when_split_[extent] = pool_.entry(extent).owner;
}

}  // namespace stillcached
