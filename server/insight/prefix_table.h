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
  /// Further prefixes count as "others". The keys come in no order, so a frequent prefix is met
  /// early.
  static constexpr std::size_t kMostPrefixes = 4096;
  static constexpr std::size_t kMostRows = 50;

  /// `prefix` is empty for a key that has none.
  void add(std::string_view prefix, const Counts<Size>& counts) {
    auto found = by_prefix_.find(prefix);
    if (found == by_prefix_.end() && (by_prefix_.size() < kMostPrefixes || prefix.empty()))
      found = by_prefix_.emplace(prefix, Counts<Size>{}).first;
    (found != by_prefix_.end() ? found->second : others_) += counts;
  }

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
  std::map<std::string, Counts<Size>, std::less<>> by_prefix_;
  Counts<Size> others_ = {};
};

}  // namespace stillcached::insight
