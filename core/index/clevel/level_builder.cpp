#include "core/index/clevel/level_builder.h"

#include <utility>

namespace stillcached::clevel {
namespace {

/// A thread that holds the unfinished array for this long is assumed to have stalled. This is far
/// longer than zeroing an extent takes, and a wrong guess only wastes some work.
constexpr std::chrono::milliseconds kStall{50};

/// Whether a sample finds the level less than a third full.
bool is_sparse(Level level) {
  constexpr int kSampledBuckets = 64;
  const std::uint64_t stride = bucket_count(level.number()) / kSampledBuckets;
  int entries = 0;
  for (int sample = 0; sample < kSampledBuckets; ++sample) {
    entries += level.bucket(sample * stride).live().size();
  }
  return entries * 3 < kSampledBuckets * kSlotsPerBucket;
}

}  // namespace

LevelBuilder::LevelBuilder(const IndexContext& environment, LevelList& levels, Counters& counters)
    : space_(environment.space),
      resize_wanted_(environment.resize_wanted),
      levels_(levels),
      counters_(counters) {}

bool LevelBuilder::request(Context context) {
  if (is_requested(context)) return true;
  const Context grown{context.bottom, context.top + 1};
  if (grown.top == kLevelNumberLimit || grown.total_bytes() > space_.share_bytes() ||
      is_sparse(levels_[context.top])) {
    return false;
  }
  LevelNumber requested = requested_;
  while (requested < grown.top && !requested_.compare_exchange_weak(requested, grown.top)) {
  }
  resize_wanted_.ring();
  return true;
}

ResizeOutcome LevelBuilder::step(Context context) {
  if (!is_requested(context)) return ResizeOutcome::idle;
  const LevelNumber number = context.top + 1;
  Site& site = sites_[number];
  ResizeOutcome outcome = ResizeOutcome::progressed;

  if (!levels_.has_array(number)) {
    ExtentArray* array = take_array(site);
    if (array == nullptr) return ResizeOutcome::waiting;
    const IndexSpace::Growth growth = space_.grow(*array);
    if (growth == IndexSpace::Growth::no_extent_now) outcome = ResizeOutcome::needs_extent;
    // `request` checked that the level fits the index's share, so the excess must be arrays that
    // will soon be freed.
    if (growth == IndexSpace::Growth::over_share) outcome = ResizeOutcome::waiting;

    if (array->size_bytes() < bucket_count(number) * sizeof(Bucket)) {
      park(site, array);
    } else if (!levels_.offer(number, *array)) {
      space_.retire(*array);
    }
    // Checked after parking. If another thread has completed the level, either that thread or this
    // one then sees the parked array and retires it.
    if (!levels_.has_array(number)) return outcome;
    clear(site);
  }

  if (levels_.add_top(number)) {
    counters_.levels_added.add();
    resize_wanted_.ring();
  }
  return ResizeOutcome::progressed;
}

ExtentArray* LevelBuilder::take_array(Site& site) {
  const Time now = std::chrono::steady_clock::now();
  if (site.parked != nullptr) {
    // Set the time before taking the array. Otherwise, if the array was parked for long, this
    // thread would appear to have stalled as soon as it took it.
    site.last_taken = now;
    return site.parked.exchange(nullptr);
  }
  Time last_taken = site.last_taken;
  if (last_taken > now - kStall || !site.last_taken.compare_exchange_strong(last_taken, now)) {
    return nullptr;
  }
  if (last_taken != Time::min()) counters_.rival_levels.add();
  return &space_.create();
}

void LevelBuilder::park(Site& site, ExtentArray* array) {
  ExtentArray* none = nullptr;
  while (!site.parked.compare_exchange_strong(none, array)) {
    none = nullptr;
    ExtentArray* rival = site.parked.exchange(nullptr);
    if (rival == nullptr) continue;
    if (rival->size_bytes() > array->size_bytes()) std::swap(rival, array);
    space_.retire(*rival);
  }
}

void LevelBuilder::clear(Site& site) {
  if (ExtentArray* loser = site.parked.exchange(nullptr)) space_.retire(*loser);
}

}  // namespace stillcached::clevel
