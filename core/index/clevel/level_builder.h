#pragma once

#include <array>
#include <atomic>
#include <chrono>

#include "core/index/clevel/counters.h"
#include "core/index/clevel/level_list.h"
#include "core/index/engine.h"

namespace stillcached::clevel {

/// Grows the index: allocates the next level, one extent per step, and adds it on top. Thread-safe.
///
/// During a step, the unfinished array belongs to the thread that is growing it. Between steps it
/// is "parked", and any thread may take it. If a thread stalls while it holds the array, another
/// starts a second, rival array. Only one becomes the level, and the other is retired. A restart
/// frees unfinished arrays, since the root does not name them.
class LevelBuilder {
 public:
  LevelBuilder(const IndexContext& environment, LevelList& levels, Counters& counters);

  /// Asks for a level above `context`. False if it would exceed the index's share of the pool, or
  /// if the top level is so empty that only colliding hashes can have filled a bucket.
  bool request(Context context);

  bool is_requested(Context context) const { return requested_ > context.top; }

  /// Never returns `impossible`: `request` has ruled that out.
  ResizeOutcome step(Context context);

 private:
  using Time = std::chrono::steady_clock::time_point;

  /// The state of the construction of one level.
  struct Site {
    std::atomic<ExtentArray*> parked{nullptr};
    std::atomic<Time> last_taken{Time::min()};
  };

  ExtentArray* take_array(Site& site);
  void park(Site& site, ExtentArray* array);
  void clear(Site& site);

  IndexSpace& space_;
  Doorbell& resize_wanted_;
  LevelList& levels_;
  Counters& counters_;
  std::atomic<LevelNumber> requested_{0};
  std::array<Site, kLevelNumberLimit> sites_;
};

}  // namespace stillcached::clevel
