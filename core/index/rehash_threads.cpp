#include "core/index/rehash_threads.h"

#include <chrono>

namespace stillcached {
namespace {

using namespace std::chrono_literals;

std::chrono::microseconds rest_after(ResizeOutcome outcome, bool arrays_wait_to_be_freed) {
  if (outcome == ResizeOutcome::progressed) return 0us;
  if (outcome == ResizeOutcome::waiting || arrays_wait_to_be_freed) return 200us;
  return outcome == ResizeOutcome::needs_extent ? 2ms : 1s;
}

}  // namespace

RehashThreads::RehashThreads(const IndexContext& context, std::size_t count,
                             const std::function<ResizeOutcome()>& resize_step) {
  for (std::size_t thread = 0; thread < count; ++thread) {
    auto step = [&space = context.space, resize_step,
                 participant = std::make_shared<EpochParticipant>(context.epochs)] {
      const ResizeOutcome outcome = [&] {
        const EpochGuard epoch(*participant);
        return resize_step();
      }();
      return rest_after(outcome, space.free_retired());
    };
    threads_.push_back(std::make_unique<BackgroundThread>("rehash", context.resize_wanted, step));
  }
}

}  // namespace stillcached
