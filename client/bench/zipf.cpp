#include "client/bench/zipf.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace stillcached::client {

Zipf::Zipf(std::uint32_t rank_count, double exponent) {
  constexpr std::uint32_t kRankToWidth = 256;
  std::vector<double> weights;
  for (std::uint32_t rank = 0; rank < rank_count;) {
    const std::uint32_t width = std::clamp(rank / kRankToWidth, 1U, rank_count - rank);
    weights.push_back(width * std::pow(rank + (width + 1) / 2.0, -exponent));
    bands_.push_back({rank, width, static_cast<std::uint32_t>(bands_.size()), 1});
    rank += width;
  }

  // Each band is picked equally often, and a light one hands its excess to a heavy one.
  const double mean =
      std::accumulate(weights.begin(), weights.end(), 0.0) / static_cast<double>(weights.size());
  std::vector<std::uint32_t> light;
  std::vector<std::uint32_t> heavy;
  for (std::uint32_t band = 0; band < bands_.size(); ++band) {
    (weights[band] < mean ? light : heavy).push_back(band);
  }
  while (!light.empty() && !heavy.empty()) {
    const std::uint32_t light_band = light.back();
    const std::uint32_t heavy_band = heavy.back();
    light.pop_back();
    bands_[light_band].keep_probability = static_cast<float>(weights[light_band] / mean);
    bands_[light_band].alias = heavy_band;
    weights[heavy_band] -= mean - weights[light_band];
    if (weights[heavy_band] < mean) {
      heavy.pop_back();
      light.push_back(heavy_band);
    }
  }
}

}  // namespace stillcached::client
