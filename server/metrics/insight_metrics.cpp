#include "server/metrics/insight_metrics.h"

#include <array>

namespace stillcached {
namespace {

void add_labelled(std::string_view metric, std::string_view help, std::string_view label,
                  const auto& names, const auto& values, Exposition& page) {
  page.describe(metric, help);
  for (std::size_t number = 0; number < names.size(); ++number)
    page.sample(metric, fmt::format(R"({}="{}")", label, names[number]), values[number]);
}

}  // namespace

void add_insight(const insight::Insight& insight, UnixTime now, Exposition& page) {
  const auto [of_requests, of_bytes] = insight.hot_keys.largest_shares(now);
  add_labelled("stillcached_hot_key_share_ratio",
               "An estimate of the hottest key's share of the last minute.", "of",
               std::array{"requests", "bytes"}, std::array{of_requests, of_bytes}, page);
  add_labelled("stillcached_miss_share_ratio",
               "An estimate of each cause's share of the last five minutes' misses.", "cause",
               insight::MissCauses::kNames, insight.misses.shares(now), page);
  if (const auto ratios = insight.sizing.hit_ratios(now)) {
    add_labelled("stillcached_estimated_hit_ratio",
                 "What the last hour's gets would have hit with this multiple of -m.", "memory",
                 MiniatureCaches::kScales, *ratios, page);
  }
  add_labelled("stillcached_slow_requests_total",
               "Requests over --slow-ms, by what took most of their time. A pipeline counts once.",
               "cause", insight::kDelayNames, insight.slow_log.totals(), page);
}

}  // namespace stillcached
