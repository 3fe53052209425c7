#include "server/insight/sizing.h"

#include <algorithm>
#include <cmath>

#include "server/insight/lines.h"

namespace stillcached::insight {

void Sizing::start(const PoolShape& shape, UnixTime now) {
  const std::scoped_lock lock(mutex_);
  caches_.emplace(shape);
  sample_ = caches_->sample();
  shape_ = shape;
  reviewed_at_ = now;
  counted_ = count_gets_();
  window_.clear(now);
}

void Sizing::clear_counts(UnixTime now) {
  const std::scoped_lock lock(mutex_);
  counted_ = count_gets_();
  window_.clear(now);
}

void Sizing::note_hit(std::uint64_t hash, std::size_t item_bytes, UnixTime now) {
  const std::scoped_lock lock(mutex_);
  if (!admit(hash, now)) return;
  // The weight is read first, since the get may shrink the sample.
  const double weight = caches_->sample().weight();
  count_sampled_get(caches_->note_hit(hash, item_bytes, now), false, weight, now);
}

void Sizing::note_miss(std::uint64_t hash, std::optional<Removal> removal, UnixTime now) {
  const std::scoped_lock lock(mutex_);
  if (!admit(hash, now)) return;
  // The caches know no keys, so this is how they learn of a flush_prefix. On a replica it is how
  // they learn of deletes.
  if (removal == Removal::flushed || removal == Removal::deleted) caches_->erase(hash);
  count_sampled_get(caches_->note_miss(hash, removal == Removal::expired, now), true,
                    caches_->sample().weight(), now);
}

void Sizing::note_set(std::uint64_t hash, std::size_t item_bytes,
                      MiniatureCaches::Lifetime lifetime, UnixTime now) {
  const std::scoped_lock lock(mutex_);
  if (admit(hash, now)) caches_->set(hash, item_bytes, lifetime, now);
}

void Sizing::note_touch(std::uint64_t hash, MiniatureCaches::Lifetime lifetime, UnixTime now) {
  const std::scoped_lock lock(mutex_);
  if (admit(hash, now)) caches_->touch(hash, lifetime, now);
}

void Sizing::note_delete(std::uint64_t hash, UnixTime now) {
  const std::scoped_lock lock(mutex_);
  if (admit(hash, now)) caches_->erase(hash);
}

void Sizing::note_flush_all(UnixTime deadline) {
  const std::scoped_lock lock(mutex_);
  flush_deadline_ = deadline;
}

void Sizing::begin_second(UnixTime now) {
  const std::scoped_lock lock(mutex_);
  if (now == second_) return;
  const Gets gets = count_gets_();
  add_gets_since_counted(gets, window_.at(std::exchange(second_, now)));
  counted_ = gets;
  if (caches_) enlarge_sample_if_idle(now);
}

void Sizing::add_gets_since_counted(const Gets& gets, Tally& tally) const {
  tally.gets += static_cast<double>(gets.total - counted_.total);
  tally.misses += static_cast<double>(gets.misses - counted_.misses);
}

bool Sizing::admit(std::uint64_t hash, UnixTime now) {
  if (!caches_) return false;
  if (flush_deadline_ != kNever && flush_deadline_ <= now) {
    flush_deadline_ = kNever;
    caches_->clear();
  }
  refill(now);
  // A worker learns of a smaller sample only with its next batch.
  if (!caches_->sample().contains(hash)) return false;
  if (--requests_left_ < 0) {
    caches_->set_sample(caches_->sample().scaled(0.5));
    requests_left_ = requests_per_second_;
  }
  ++requests_since_review_;
  // Every batch reads this, so it is written only when it changes.
  if (sample() != caches_->sample()) sample_ = caches_->sample();
  return caches_->sample().contains(hash);
}

void Sizing::refill(UnixTime now) {
  // The workers' times differ by up to a second. More than that is a step of the clock.
  if (now <= refilled_at_ && now + 1 >= refilled_at_) return;
  const bool may_burst = caches_->sample().weight() <= 32;
  requests_left_ =
      std::min(requests_left_ + requests_per_second_ * seconds_since(refilled_at_, now),
               2 * requests_per_second_ + (may_burst ? kBurstRequests : 0));
  refilled_at_ = now;
}

void Sizing::count_sampled_get(MiniatureCaches::CacheSet misses, bool is_miss, double weight,
                               UnixTime now) {
  Tally& slice = window_.at(now);
  ++slice.sample_count;
  slice.sampled_gets += weight;
  if (is_miss) slice.sampled_misses += weight;
  for (std::size_t cache = 0; cache < MiniatureCaches::kCount; ++cache) {
    if ((misses >> cache & 1) != 0) slice.simulated_misses[cache] += weight;
  }
}

/// Otherwise one burst of traffic or of small items would leave the sample small for ever.
void Sizing::enlarge_sample_if_idle(UnixTime now) {
  constexpr UnixTime kReviewSeconds = 600;
  if (now < reviewed_at_ + kReviewSeconds && now + 1 >= reviewed_at_) return;
  if (caches_->key_count() < caches_->most_keys() / 4 &&
      requests_since_review_ < requests_per_second_ * kReviewSeconds / 4) {
    caches_->set_sample(caches_->sample().scaled(2));
    sample_ = caches_->sample();
  }
  reviewed_at_ = now;
  requests_since_review_ = 0;
}

Sizing::Tally Sizing::tally(UnixTime now) const {
  Tally sum;
  add_gets_since_counted(count_gets_(), sum);
  window_.for_each(now, [&](const Tally& slice) {
    sum.gets += slice.gets;
    sum.misses += slice.misses;
    sum.sample_count += slice.sample_count;
    sum.sampled_gets += slice.sampled_gets;
    sum.sampled_misses += slice.sampled_misses;
    sum.simulated_misses += slice.simulated_misses;
  });
  return sum;
}

/// The misses are divided by the real number of gets, so it does not matter whether the few hottest
/// keys, which always hit, are in the sample. The store's own misses are known too, and show by how
/// much this sample is off. A few percent are chance, and a cache that misses less has less of that
/// error. More points to a hot key that always misses, and does so in every cache.
std::optional<Sizing::HitRatios> Sizing::estimate(const Tally& tally) {
  if (tally.sampled_gets == 0 || tally.gets == 0) return std::nullopt;
  const double sampling_error = tally.sampled_misses - tally.misses;
  const double chance_error = std::clamp(sampling_error, -0.05 * tally.misses, 0.05 * tally.misses);
  const bool has_fair_share_of_gets = std::abs(tally.sampled_gets / tally.gets - 1) < 0.05;
  HitRatios ratios;
  for (std::size_t cache = 0; cache < ratios.size(); ++cache) {
    const double misses = tally.simulated_misses[cache];
    const double share = misses >= tally.sampled_misses ? 1 : misses / tally.sampled_misses;
    const double error = sampling_error - (1 - share) * chance_error;
    ratios[cache] = std::clamp(1 - (misses - error) / tally.gets, 0.0, 1.0);
    // Where nearly every get misses, as in a loop, the sample's own ratio varies less.
    if (has_fair_share_of_gets && misses > 0.9 * tally.sampled_gets)
      ratios[cache] = 1 - misses / tally.sampled_gets;
  }
  return ratios;
}

std::optional<Sizing::HitRatios> Sizing::hit_ratios(UnixTime now) const {
  const std::scoped_lock lock(mutex_);
  return estimate(tally(now));
}

std::vector<protocol::Statistic> Sizing::report(UnixTime now) const {
  const std::scoped_lock lock(mutex_);
  const Tally sum = tally(now);
  Lines lines;
  lines.add("estimated", true);
  lines.add("seconds", window_.seconds(now));
  lines.add("gets", sum.gets);
  lines.add("limit_bytes", shape_.limit_bytes);
  lines.add("sampled_keys", caches_ ? caches_->key_count() : 0);
  lines.add("sampled_gets", sum.sample_count);
  lines.add("tier", shape_.has_tier);
  const std::optional<HitRatios> ratios = estimate(sum);
  if (!ratios) return lines.take();
  lines.add_ratio("hit_ratio", 1 - sum.misses / sum.gets);
  for (std::size_t cache = ratios->size(); cache-- > 0;) {
    lines.begin_row();
    lines.add("bytes", static_cast<double>(shape_.limit_bytes) * MiniatureCaches::kScales[cache]);
    lines.add_ratio("hit_ratio", (*ratios)[cache]);
  }
  return lines.take();
}

}  // namespace stillcached::insight
