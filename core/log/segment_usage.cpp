#include "core/log/segment_usage.h"

#include "core/base/check.h"

namespace stillcached {

SegmentUsage::Summary SegmentUsage::summary() const {
  return {.start = start_.load(kRelaxed),
          .next_large_expiry = next_large_expiry(),
          .largest_record_bytes = static_cast<std::uint32_t>(largest_record_bytes()),
          .tombstone_bytes = static_cast<std::uint32_t>(tombstone_bytes()),
          .newest_tombstone = newest_tombstone()};
}

std::vector<SegmentUsage::SavedClass> SegmentUsage::saved_classes() const {
  std::vector<SavedClass> saved;
  for (std::uint32_t number = 0; number < kClassCount; ++number) {
    const ExpiryClass& totals = classes_[number];
    if (totals.live_weight() == 0) continue;
    saved.push_back({number, totals.last_expiry.load(kRelaxed), totals.live_weight()});
  }
  return saved;
}

void SegmentUsage::restore(const Summary& summary, std::span<const SavedClass> classes) {
  reset(summary.start);
  next_large_expiry_.store(summary.next_large_expiry, kRelaxed);
  largest_record_bytes_.store(summary.largest_record_bytes, kRelaxed);
  tombstone_bytes_.store(summary.tombstone_bytes, kRelaxed);
  newest_tombstone_.store(summary.newest_tombstone, kRelaxed);
  for (const SavedClass& saved : classes) {
    CHECK(saved.number < kClassCount);
    classes_[saved.number].added.store(saved.live_weight, kRelaxed);
    classes_[saved.number].last_expiry.store(saved.last_expiry, kRelaxed);
    classes_in_use_.store(classes_in_use_.load(kRelaxed) | 1U << saved.number, kRelaxed);
  }
}

}  // namespace stillcached
