#include "core/index/clevel/drain.h"

#include <algorithm>
#include <span>

#include "core/index/clevel/move_batch.h"

namespace stillcached::clevel {
namespace {

/// How many runs of empty buckets one step may advance `emptied_` over. More than one, so that it
/// can catch up with the sweep.
constexpr int kRunsSkippedPerStep = 16;

}  // namespace

Drain::Drain(const IndexContext& environment, LevelList& levels, Counters& counters)
    : environment_(environment),
      levels_(levels),
      counters_(counters),
      resumed_level_(levels.context().is_resizing() ? levels.context().bottom : 0),
      emptied_(start_of(levels.context().bottom)) {
  if (resumed_level_ != 0) {
    counters_.resumed_rehashes.add();
    environment_.resize_wanted.ring();
  }
}

bool Drain::has_work(Context context) const { return !must_wait(pass_, context); }

std::optional<double> Drain::share_emptied(Context context) const {
  if (!context.is_resizing()) return std::nullopt;
  const BucketPosition start = start_of(context.bottom);
  const BucketPosition emptied = std::clamp(emptied_.load(), start, end_of(context.bottom));
  return static_cast<double>(emptied - start) / static_cast<double>(bucket_count(context.bottom));
}

bool Drain::must_wait(Pass pass, Context context) const {
  return pass.level() == context.bottom && !pass.is_sweeping() &&
         !environment_.epochs.has_passed(pass.ticket());
}

Drain::Outcome Drain::step(Context context, SharedCounter& moved) {
  const LevelNumber number = context.bottom;
  if (emptied_ >= end_of(number)) {
    if (levels_.drop_bottom(number)) counters_.levels_dropped.add();
    return Outcome::progressed;
  }

  // If a CAS below fails, another thread has made progress, and the caller will call again.
  Pass pass = pass_;
  if (pass.level() > number) return Outcome::progressed;
  if (must_wait(pass, context)) return Outcome::waiting;

  const BucketPosition run = std::max(pass.cursor(), emptied_.load());
  if (pass.level() < number || run >= end_of(number)) {
    pass_.compare_exchange_strong(pass, pass.successor(number, environment_.epochs.take_ticket()));
    return Outcome::progressed;
  }
  if (!pass_.compare_exchange_strong(pass, pass.swept_to(run + MoveBatch::kBuckets))) {
    return Outcome::progressed;
  }
  if (!pass.is_sweeping()) {
    counters_.rehash_passes.add();
    // Wake the other rehash threads, but only once for each level. Otherwise, if the level cannot
    // be emptied, a thread would keep waking itself for ever.
    if (announced_level_.exchange(number) != number) environment_.resize_wanted.ring();
  }

  MoveBatch batch(environment_, levels_, counters_, context, run - start_of(number));
  const MoveBatch::Result result = batch.run(/*copies_may_exist=*/number == resumed_level_);
  moved.add(result.moved);
  skip_emptied(levels_[number]);
  return result.lacked_room ? Outcome::lacked_room : Outcome::progressed;
}

void Drain::skip_emptied(Level level) {
  const auto is_empty = [](const Bucket& bucket) { return bucket.live().empty(); };
  for (int skipped = 0; skipped < kRunsSkippedPerStep; ++skipped) {
    BucketPosition run = emptied_;
    if (run >= end_of(level.number())) return;
    const std::span buckets(&level.bucket(run - start_of(level.number())), MoveBatch::kBuckets);
    if (!std::ranges::all_of(buckets, is_empty)) return;
    emptied_.compare_exchange_strong(run, run + MoveBatch::kBuckets);
  }
}

}  // namespace stillcached::clevel
