#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "core/index/clevel/level.h"
#include "core/index/engine.h"

namespace stillcached::clevel {

/// Which levels make up the index: all from `bottom` to `top`, and at least two. Only the upper two
/// take new entries. If there are more, the bottom one is being drained.
struct alignas(8) Context {
  LevelNumber bottom;
  LevelNumber top;

  bool is_resizing() const { return top - bottom > 1; }
  std::uint64_t total_buckets() const { return end_of(top) - start_of(bottom); }
  std::size_t total_bytes() const { return total_buckets() * sizeof(Bucket); }
  bool operator==(const Context&) const = default;
};

/// All that the engine keeps in the pool's root.
struct Root {
  std::atomic<Context> context;
  /// The array of each level, by level number. Only the levels in the context are meaningful.
  std::array<std::atomic<ArrayId>, kLevelNumberLimit> arrays;
};
static_assert(sizeof(Root) == 168 && sizeof(Root) <= kEngineRootBytes);
static_assert(std::atomic<Context>::is_always_lock_free);

/// Keeps the list of levels, and adds and drops levels durably. Thread-safe.
///
/// Threads read a copy of the context in DRAM, which changes only after the context in the pool has
/// changed durably. So no thread acts on a context that a crash would undo. Any number of threads
/// may make the same change at once, so none waits for a thread that has stalled halfway.
class LevelList {
 public:
  /// Throws if a new index finds no extents, or if the root does not describe the pool's arrays.
  LevelList(const IndexContext& environment, IndexStart start);

  Context context() const { return context_; }

  /// Requires that a context loaded in this epoch spans `number`.
  Level operator[](LevelNumber number) const { return {number, *arrays_[number].load()}; }

  /// The buckets that may take a new entry of `hash`, bottom to top.
  std::array<Bucket*, 4> open_buckets(Context context, Hash hash) const {
    const auto lower = (*this)[context.top - 1].candidates(hash);
    const auto upper = (*this)[context.top].candidates(hash);
    return {lower[0], lower[1], upper[0], upper[1]};
  }

  /// Sets the array of level `number` to `array`, which must be complete and zeroed. Returns false
  /// if the level has an array already.
  [[nodiscard]] bool offer(LevelNumber number, ExtentArray& array);
  bool has_array(LevelNumber number) const { return arrays_[number] != nullptr; }

  /// Puts level `number`, which has its array, on top. True for the one caller that did it.
  bool add_top(LevelNumber number);

  /// Gives up level `number`, which is drained. True for the one caller that did it.
  bool drop_bottom(LevelNumber number);

 private:
  void create(std::size_t expected_bytes);
  void reopen();
  bool raise(LevelNumber Context::* end, LevelNumber from);

  std::atomic<Context> context_;
  std::array<std::atomic<ExtentArray*>, kLevelNumberLimit> arrays_{};
  Root& root_;
  IndexSpace& space_;
  Persistence& persistence_;
};

}  // namespace stillcached::clevel
