#include "server/insight/hot_keys.h"

#include <algorithm>
#include <unordered_map>

#include "server/insight/lines.h"

namespace stillcached::insight {

void HotKeys::add(const Key& key, const Use& use, double weight, UnixTime now) {
  Counts<field_count> counts = {};
  counts[requests] = 1;
  counts[bytes] = static_cast<double>(use.value_bytes);
  counts[misses] = use.is_miss ? 1 : 0;
  counts[writes] = use.is_write ? 1 : 0;
  const std::scoped_lock lock(mutex_);
  window_.at(now).add(key.bytes, key.hash, counts, weight);
}

void HotKeys::clear(UnixTime now) {
  const std::scoped_lock lock(mutex_);
  window_.clear(now);
}

UnixTime HotKeys::seconds(UnixTime now) const {
  const std::scoped_lock lock(mutex_);
  return window_.seconds(now);
}

HotKeys::Ranking HotKeys::rank(const KeySelection& keys, UnixTime now) const {
  Ranking ranking;
  std::unordered_map<std::uint64_t, Summary::Entry> merged;
  window_.for_each_copy(now, mutex_, [&](const Summary& slice) {
    ranking.is_exact = ranking.is_exact && slice.is_exact();
    for (const auto& [hash, entry] : slice.by_hash()) {
      if (!keys.contains(entry.key)) continue;
      ranking.totals += entry.represented;
      merged[hash] += entry;
    }
  });
  // One sample of heavy traffic stands for thousands of requests, though its key may have had just
  // that one.
  constexpr std::uint32_t kLeastSamples = 3;
  std::vector<Summary::Entry>& top = ranking.keys;
  for (auto& [hash, entry] : merged) {
    if (entry.samples >= kLeastSamples || entry.own[requests] < 2 * entry.samples)
      top.push_back(std::move(entry));
  }

  const auto sort_by = [&](Field field) {
    std::ranges::sort(top, [field](const Summary::Entry& one, const Summary::Entry& other) {
      return std::tie(other.own[field], one.key) < std::tie(one.own[field], other.key);
    });
  };
  sort_by(bytes);
  const auto end_by_bytes =
      top.begin() + static_cast<std::ptrdiff_t>(std::min(top.size(), kMostRows));
  const std::vector<Summary::Entry> by_bytes(top.begin(), end_by_bytes);
  sort_by(requests);
  top.erase(std::remove_if(end_by_bytes, top.end(),
                           [&](const Summary::Entry& entry) {
                             return std::ranges::count(by_bytes, entry.key, &Summary::Entry::key) ==
                                    0;
                           }),
            top.end());
  return ranking;
}

std::vector<protocol::Statistic> HotKeys::report(const KeySelection& keys, UnixTime now) const {
  const Ranking ranking = rank(keys, now);
  Lines lines;
  lines.add("estimated", !ranking.is_exact);
  lines.add("seconds", seconds(now));
  lines.add("requests", ranking.totals[requests]);
  lines.add("bytes", ranking.totals[bytes]);
  for (const Summary::Entry& entry : ranking.keys) {
    lines.begin_row();
    lines.add_bytes("key", entry.key);
    lines.add("requests", entry.own[requests]);
    lines.add("bytes", entry.own[bytes]);
    lines.add("misses", entry.own[misses]);
    lines.add("writes", entry.own[writes]);
  }
  return lines.take();
}

HotKeys::Shares HotKeys::largest_shares(UnixTime now) const {
  const Ranking ranking = rank({}, now);
  const auto largest_share = [&](Field field) {
    double largest = 0;
    for (const Summary::Entry& entry : ranking.keys) largest = std::max(largest, entry.own[field]);
    return largest / std::max({ranking.totals[field], largest, 1.0});
  };
  return {largest_share(requests), largest_share(bytes)};
}

}  // namespace stillcached::insight
