#pragma once

#include <algorithm>
#include <atomic>

#include "core/index/clevel/level_list.h"
#include "core/index/engine.h"

namespace stillcached::clevel {

/// Makes all buckets durable after a crash on DAX. A killed process may have stored a slot without
/// flushing its cache line, and there is no record of which. So the rehash threads flush every
/// bucket's cache line, and until they are done, a request flushes a bucket before reading it.
/// Thread-safe.
class CrashFlush {
 public:
  CrashFlush(const IndexContext& environment, const LevelList& levels, IndexStart start)
      : persistence_(environment.persistence),
        levels_(levels),
        end_(end_of(levels.context().top)),
        next_(start == IndexStart::after_crash &&
                      persistence_.method() == Persistence::Method::cache_lines
                  ? start_of(levels.context().bottom)
                  : end_) {}

  bool is_pending() const { return next_ < end_; }

  void flush_candidates(Hash hash) const {
    const Context context = levels_.context();
    for (LevelNumber number = context.bottom; number <= context.top; ++number) {
      for (const Bucket* bucket : levels_[number].candidates(hash)) flush(*bucket, 1);
    }
    persistence_.fence();
  }

  /// Requires that the buckets lie in one extent.
  void flush_run(const Bucket& first, std::uint64_t count) const {
    flush(first, count);
    persistence_.fence();
  }

  void step() {
    // Each step covers as many buckets as the smallest extent holds, so it stays within one extent.
    constexpr std::uint64_t kRunBuckets = PoolGeometry::kMinExtentBytes / sizeof(Bucket);
    BucketPosition seen = next_;
    // A level that writers have drained meanwhile needs nothing more.
    const BucketPosition start = std::max(seen, start_of(levels_.context().bottom));
    if (start < end_) {
      const LevelNumber number = level_of(start);
      flush_run(levels_[number].bucket(start - start_of(number)), kRunBuckets);
    }
    next_.compare_exchange_strong(seen, start + kRunBuckets);
  }

 private:
  void flush(const Bucket& first, std::uint64_t count) const {
    persistence_.flush(FlushKind::moved_slot, &first, count * sizeof(Bucket));
  }

  Persistence& persistence_;
  const LevelList& levels_;
  const BucketPosition end_;
  std::atomic<BucketPosition> next_;
};

}  // namespace stillcached::clevel
