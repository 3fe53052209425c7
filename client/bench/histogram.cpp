#include "client/bench/histogram.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace stillcached::client {

// A bucket's index is built like a floating-point number. The exponent is how far the latency must
// be shifted to leave kFractionBits + 1 bits, and those bits are added as the mantissa.
void LatencyHistogram::record(std::chrono::nanoseconds latency) {
  const std::uint64_t nanoseconds = std::max<std::int64_t>(0, latency.count());
  const std::size_t shift = std::bit_width(nanoseconds >> (kFractionBits + 1));
  ++buckets_[(shift << kFractionBits) + (nanoseconds >> shift)];
  ++count_;
  max_ = std::max(max_, latency);
}

std::chrono::nanoseconds LatencyHistogram::quantile(double share) const {
  const auto wanted = static_cast<std::uint64_t>(std::ceil(share * static_cast<double>(count_)));
  std::uint64_t seen = 0;
  for (std::size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
    seen += buckets_[bucket];
    if (seen == 0 || seen < wanted) continue;
    const std::size_t shift = std::max<std::size_t>(1, bucket >> kFractionBits) - 1;
    const std::uint64_t leading_bits = bucket - (shift << kFractionBits);
    return std::min(max_, std::chrono::nanoseconds(((leading_bits + 1) << shift) - 1));
  }
  return max_;
}

}  // namespace stillcached::client
