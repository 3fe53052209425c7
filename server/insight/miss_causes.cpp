#include "server/insight/miss_causes.h"

#include <numeric>

#include "server/insight/prefix_table.h"

namespace stillcached::insight {
namespace {

/// All misses, those of each cause, and last those of no known cause.
using Explained = Counts<MissCauses::kNames.size() + 2>;

/// Divides the first count among the causes, in the proportions of the others.
Explained divide_among_causes(const auto& sampled) {
  const double explained = std::accumulate(sampled.begin() + 1, sampled.end(), 0.0);
  Explained divided = {};
  divided.front() = sampled.front();
  if (explained == 0) {
    divided.back() = sampled.front();
    return divided;
  }
  for (std::size_t field = 1; field < sampled.size(); ++field)
    divided[field] = sampled.front() * sampled[field] / explained;
  return divided;
}

void add_causes(const Explained& counts, Lines& lines) {
  lines.add("misses", counts.front());
  for (std::size_t cause = 0; cause < MissCauses::kNames.size(); ++cause)
    lines.add(MissCauses::kNames[cause], counts[1 + cause]);
  lines.add("unknown", counts.back());
}

}  // namespace

void MissCauses::add(const Key& key, SpatialSample remembered, std::optional<Removal> removal,
                     double weight, UnixTime now) {
  const std::size_t cause = removal ? 1 + static_cast<std::size_t>(*removal) : 0;
  Counts<kFields> counts = {};
  counts.front() = 1;
  if (remembered.contains(key.hash)) counts[1 + cause] = remembered.weight();
  const std::scoped_lock lock(mutex_);
  Slice& slice = window_.at(now);
  slice.keys.add(key.bytes, key.hash, counts, weight);
  slice.remembers_all = slice.remembers_all && remembered.weight() == 1;
  totals_[cause] += weight * counts[1 + cause];
}

void MissCauses::clear(UnixTime now) {
  const std::scoped_lock lock(mutex_);
  window_.clear(now);
}

std::vector<protocol::Statistic> MissCauses::report(const KeySelection& keys, UnixTime now) const {
  PrefixTable<kFields> table;
  Lines lines;
  {
    const std::scoped_lock lock(mutex_);
    bool is_exact = true;
    window_.for_each(now, [&](const Slice& slice) {
      is_exact = is_exact && slice.remembers_all && slice.keys.is_exact();
      for (const auto& [hash, entry] : slice.keys.by_hash()) {
        if (keys.contains(entry.key)) table.add(keys.group_of(entry.key), entry.represented);
      }
    });
    lines.add("estimated", !is_exact);
    lines.add("seconds", window_.seconds(now));
  }
  const auto rows = table.rows();
  Explained totals = {};
  for (const auto& row : rows) totals += divide_among_causes(row.counts);
  add_causes(totals, lines);
  for (const auto& row : rows) {
    row.begin(lines);
    add_causes(divide_among_causes(row.counts), lines);
  }
  return lines.take();
}

MissCauses::ByCause MissCauses::totals() const {
  const std::scoped_lock lock(mutex_);
  return totals_;
}

}  // namespace stillcached::insight
