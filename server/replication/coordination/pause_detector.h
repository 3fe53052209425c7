#pragma once

#include "server/replication/coordination/node.h"
#include "server/replication/coordination/timing.h"

namespace stillcached::replication {

/// Notices that this process has not run for a while. Its peers then look silent and slow until it
/// has read what they sent meanwhile, and should not be blamed. Not thread-safe.
class PauseDetector {
 public:
  /// Call it at least with every tick.
  bool has_just_resumed(Instant now) {
    // Pauses that follow each other closely count as one, or a dead peer might never be blamed.
    if (now - last_call_ > kPause && last_call_ >= excused_until_) excused_until_ = now + kExcuse;
    last_call_ = now;
    return now < excused_until_;
  }

 private:
  static constexpr Duration kPause{500};
  static constexpr Duration kExcuse{200};

  Instant last_call_{};
  Instant excused_until_{};
};

}  // namespace stillcached::replication
