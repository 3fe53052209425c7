#pragma once

#include <atomic>
#include <cstdint>

#include "core/base/clock.h"

namespace stillcached {

/// Tells a writer that lacks space whether the cleaner may yet find some. Thread-safe.
///
/// With -M the cleaner may not evict, and the Quota normally keeps the pool from filling up. But a
/// pool that was filled without -M may have no garbage left, and then the cleaner gives up. The
/// writes that were already waiting are refused. Later writes are refused at once, until an item is
/// deleted or overwritten, or the next second begins (items may have expired).
class SpaceWaiters {
 public:
  using Search = std::uint64_t;

  /// Called by the cleaner before it searches the segments for space. Returns the search's number.
  Search begin_search() {
    gave_up_at_ = kSearching;
    return ++last_search_;
  }
  void give_up(Search search, UnixTime now) {
    UnixTime undisturbed = kSearching;
    gave_up_at_.compare_exchange_strong(undisturbed, now);
    give_up_on_earlier_writers(search);
  }
  void give_up_on_earlier_writers(Search search) {
    if (search > last_failed_search_) last_failed_search_ = search;
  }

  void note_garbage() {
    if (gave_up_at_ != kUnknown) gave_up_at_ = kUnknown;
  }

  /// A writer saves this number when it starts to wait, and later passes it to `has_failed_since`.
  Search last_search() const { return last_search_; }
  bool cleaner_gave_up(UnixTime now) const { return gave_up_at_ == now; }
  bool has_failed_since(Search search) const { return last_failed_search_ > search; }

 private:
  static constexpr UnixTime kUnknown = 0;
  static constexpr UnixTime kSearching = 1;

  std::atomic<UnixTime> gave_up_at_{kUnknown};
  std::atomic<Search> last_search_{0};
  std::atomic<Search> last_failed_search_{0};
};

}  // namespace stillcached
