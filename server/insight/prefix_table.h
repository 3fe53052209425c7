#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "server/insight/key_summary.h"
#include "server/insight/lines.h"

namespace stillcached::insight {

/// Sums counts by prefix, for a report. The first count decides the order of the rows.
template <std::size_t Size>
class PrefixTable {
 public:
  /// At this many, the smaller half is added to the others, to make room.
  static constexpr std::size_t kMostPrefixes = 4096;
  static constexpr std::size_t kMostRows = 50;

  /// `prefix` is empty for a key that has none.
  void add(std::string_view prefix, const Counts<Size>& counts) {
    auto found = by_prefix_.find(prefix);
    if (found == by_prefix_.end()) {
      if (by_prefix_.size() == kMostPrefixes) drop_smaller_half();
      found = by_prefix_.emplace(prefix, Counts<Size>{}).first;
    }
    found->second += counts;
  }

  /// False if some of a row's counts may be among the others.
  bool is_exact() const { return others_.front() == 0; }

  struct Row {
    std::optional<std::string_view> prefix;  ///< nothing for the others
    Counts<Size> counts;

    /// Begins the row, and writes what it stands for.
    void begin(Lines& lines) const {
      lines.begin_row();
      if (!prefix || prefix->empty()) return lines.add_word("kind", prefix ? "rest" : "others");
      lines.add_word("kind", "prefix");
      lines.add_bytes("prefix", *prefix);
    }
  };

  /// The largest come first. The rows are valid until the table changes.
  std::vector<Row> rows() const {
    const auto size_of = [](const Row& row) { return row.counts.front(); };
    std::vector<Row> rows;
    rows.reserve(by_prefix_.size() + 1);
    for (const auto& [prefix, counts] : by_prefix_) rows.push_back({prefix, counts});
    std::ranges::stable_sort(rows, std::greater(), size_of);
    Row others = {std::nullopt, others_};
    for (; rows.size() > kMostRows; rows.pop_back()) others.counts += rows.back().counts;
    if (size_of(others) > 0)
      rows.insert(std::ranges::upper_bound(rows, size_of(others), std::greater(), size_of), others);
    return rows;
  }

 private:
  void drop_smaller_half() {
    std::vector<typename decltype(by_prefix_)::iterator> entries;
    entries.reserve(by_prefix_.size());
    for (auto entry = by_prefix_.begin(); entry != by_prefix_.end(); ++entry)
      entries.push_back(entry);
    const auto middle = entries.begin() + kMostPrefixes / 2;
    std::ranges::nth_element(entries, middle, {}, [](auto entry) { return entry->second.front(); });
    for (auto dropped = entries.begin(); dropped != middle; ++dropped) {
      others_ += (*dropped)->second;
      by_prefix_.erase(*dropped);
    }
  }

  std::map<std::string, Counts<Size>, std::less<>> by_prefix_;
  Counts<Size> others_ = {};
};

}  // namespace stillcached::insight
