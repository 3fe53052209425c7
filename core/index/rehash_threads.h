#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <vector>

#include "core/base/background_thread.h"
#include "core/index/engine.h"

namespace stillcached {

/// Threads that call an engine's `resize_step` while it has work, each step in an epoch of its
/// own, and free the arrays that it retires.
class RehashThreads {
 public:
  RehashThreads(const IndexContext& context, std::size_t count,
                const std::function<ResizeOutcome()>& resize_step);

 private:
  std::vector<std::unique_ptr<BackgroundThread>> threads_;
};

}  // namespace stillcached
