#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <fmt/core.h>

#include "protocol/key_text.h"
#include "protocol/response.h"

namespace stillcached::insight {

/// Writes a report as lines of `stats`. The fields that describe it as a whole come first. Its rows
/// follow, with their numbers before the names of their fields, as in `1:key`.
class Lines {
 public:
  /// Starts the next row. A second table needs a name, and is numbered from 1 again.
  void begin_row(std::string_view table = "") {
    if (std::exchange(table_, table) != table) rows_ = 0;
    row_ = fmt::format("{}{}{}:", table, table.empty() ? "" : ":", ++rows_);
  }

  /// `word` is printable.
  void add_word(std::string_view name, std::string word) {
    lines_.push_back({row_ + std::string(name), std::move(word)});
  }
  void add_bytes(std::string_view name, std::string_view bytes) {
    add_word(name, protocol::as_decodable_word(bytes));
  }
  /// Rounds it to a whole number.
  void add(std::string_view name, auto number) {
    add_word(name, fmt::format("{:.0f}", static_cast<double>(number)));
  }
  void add_ratio(std::string_view name, double ratio) {
    add_word(name, fmt::format("{:.4f}", ratio));
  }

  std::vector<protocol::Statistic> take() { return std::move(lines_); }

 private:
  std::vector<protocol::Statistic> lines_;
  std::string_view table_;
  std::size_t rows_ = 0;
  std::string row_;
};

}  // namespace stillcached::insight
