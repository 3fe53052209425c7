#pragma once

#include <atomic>

#include "core/base/clock.h"

namespace stillcached {

/// Tells the cleaner that the index has refused a key and cannot grow. The cleaner then replaces
/// the index, or evicts. With -M it may be able to do neither, and says so here. Thread-safe.
class IndexRefusals {
 public:
  /// Called by a writer each time that the index refuses its key.
  void note() { is_noted_ = true; }

  /// For the cleaner. Returns whether there was a refusal since the last call.
  bool take() { return is_noted_ && is_noted_.exchange(false); }

  /// Called by the cleaner if it cannot make room in the index. Until the next second begins, a
  /// write whose key the index refuses then fails instead of waiting.
  void give_up(UnixTime now) { given_up_at_ = now; }
  bool are_final(UnixTime now) const { return given_up_at_ >= now; }

 private:
  std::atomic<bool> is_noted_{false};
  std::atomic<UnixTime> given_up_at_{0};
};

}  // namespace stillcached
