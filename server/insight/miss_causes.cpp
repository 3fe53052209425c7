#include "server/insight/miss_causes.h"

#include <algorithm>
#include <numeric>
#include <span>
#include <unordered_map>

namespace stillcached::insight {
namespace {

using ByCause = MissCauses::ByCause;
constexpr std::size_t kCauses = MissCauses::kNames.size();

double sum_of(std::span<const double> counts) {
  return std::accumulate(counts.begin(), counts.end(), 0.0);
}

/// `evidence` has a count for each cause but the last, which is "unknown".
ByCause divide_among_causes(double misses, std::span<const double> evidence) {
  ByCause divided = {};
  const double total = sum_of(evidence);
  if (total == 0) {
    divided.back() = misses;
    return divided;
  }
  std::ranges::copy(evidence, divided.begin());
  return divided * (misses / total);
}

void add_causes(const ByCause& counts, Lines& lines) {
  lines.add("misses", sum_of(counts));
  for (std::size_t cause = 0; cause < kCauses; ++cause)
    lines.add(MissCauses::kNames[cause], counts[cause]);
}

}  // namespace

void MissCauses::add(const Key& key, SpatialSample remembered, std::optional<Removal> removal,
                     double weight, UnixTime now) {
  // Outside the sample, a cause is known only while the item's record is still there. That is no
  // fair evidence, so it gets a weight that decides only where there is no other.
  constexpr double kLastResort = 1e-6;
  Counts<kCauses> counts = {};
  counts.front() = 1;
  double& evidence = counts[removal ? 2 + static_cast<std::size_t>(*removal) : 1];
  if (remembered.contains(key.hash)) {
    evidence = remembered.weight();
  } else if (removal) {
    evidence = kLastResort;
  }
  const std::scoped_lock lock(mutex_);
  Slice& slice = window_.at(now);
  slice.keys.add(key.bytes, key.hash, counts, weight);
  slice.remembers_all = slice.remembers_all && remembered.weight() == 1;
}

void MissCauses::clear(UnixTime now) {
  const std::scoped_lock lock(mutex_);
  window_.clear(now);
}

MissCauses::ByPrefix MissCauses::sum_by_prefix(const KeySelection& keys, UnixTime now) const {
  ByPrefix sums;
  std::unordered_map<std::uint64_t, Summary::Entry> merged;
  double all_misses = 0;
  window_.for_each_copy(now, mutex_, [&](const Slice& slice) {
    sums.is_exact = sums.is_exact && slice.remembers_all && slice.keys.is_exact();
    for (const auto& [hash, entry] : slice.keys.by_hash()) {
      if (!keys.contains(entry.key)) continue;
      all_misses += entry.represented.front();
      merged[hash] += entry;
    }
  });
  for (const auto& [hash, entry] : merged) {
    constexpr std::uint32_t kLeastSamples = 5;
    Counts<2 * kCauses> counts = {};
    if (entry.samples >= kLeastSamples && entry.own.front() >= all_misses / 100) {
      counts.front() = entry.represented.front();
      std::ranges::copy(divide_among_causes(counts.front(), std::span(entry.own).subspan(1)),
                        counts.begin() + kCauses);
    } else {
      std::ranges::copy(entry.represented, counts.begin());
    }
    sums.table.add(keys.group_of(entry.key), counts);
  }
  sums.is_exact = sums.is_exact && sums.table.is_exact();
  return sums;
}

ByCause MissCauses::causes_of(const Table::Row& row) {
  const std::span counts(row.counts);
  ByCause causes = {};
  std::ranges::copy(counts.last(kCauses), causes.begin());
  const double ordinary_misses = std::max(counts.front() - sum_of(causes), 0.0);
  return causes += divide_among_causes(ordinary_misses, counts.subspan(1, kCauses - 1));
}

std::vector<protocol::Statistic> MissCauses::report(const KeySelection& keys, UnixTime now) const {
  const ByPrefix sums = sum_by_prefix(keys, now);
  const std::vector<Table::Row> rows = sums.table.rows();
  ByCause totals = {};
  for (const Table::Row& row : rows) totals += causes_of(row);

  Lines lines;
  lines.add("estimated", !sums.is_exact);
  {
    const std::scoped_lock lock(mutex_);
    lines.add("seconds", window_.seconds(now));
  }
  add_causes(totals, lines);
  for (const Table::Row& row : rows) {
    row.begin(lines);
    add_causes(causes_of(row), lines);
  }
  return lines.take();
}

ByCause MissCauses::shares(UnixTime now) const {
  const ByPrefix sums = sum_by_prefix({}, now);
  ByCause totals = {};
  for (const Table::Row& row : sums.table.rows()) totals += causes_of(row);
  return totals * (1 / std::max(sum_of(totals), 1.0));
}

}  // namespace stillcached::insight
