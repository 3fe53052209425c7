#include "client/base/table.h"

#include <algorithm>
#include <utility>

#include "client/base/escape.h"

namespace stillcached::client {

Table::Table(std::vector<Column> columns, std::string_view label_heading)
    : columns_(std::move(columns)) {
  std::vector<std::string> upper;
  std::vector<std::string> lower;
  bool has_two_lines = false;
  for (const Column& column : columns_) {
    const std::size_t line_end = column.heading.find('\n');
    const bool is_split = line_end != std::string_view::npos;
    upper.emplace_back(column.heading.substr(0, is_split ? line_end : 0));
    lower.emplace_back(column.heading.substr(is_split ? line_end + 1 : 0));
    has_two_lines |= is_split;
  }
  if (has_two_lines) add_row(std::move(upper), {"", true});
  add_row(std::move(lower), {std::string(label_heading), true});
}

void Table::add_row(std::vector<std::string> cells, Label label) {
  rows_.push_back({std::move(cells), std::move(label)});
}

std::vector<std::string> Table::lines(std::size_t width) const {
  constexpr std::string_view kGap = "  ";
  constexpr std::size_t kMinLabelColumns = 10;
  std::vector<std::size_t> widths(columns_.size());
  std::size_t used = 0;
  for (std::size_t column = 0; column < widths.size(); ++column) {
    for (const Row& row : rows_)
      widths[column] = std::max(widths[column], columns_of(row.cells.at(column)));
    used += widths[column] + kGap.size();
  }
  const std::size_t label_columns = std::max(width, used + kMinLabelColumns) - used;

  std::vector<std::string> lines;
  for (const auto& [cells, label] : rows_) {
    std::string& line = lines.emplace_back();
    for (std::size_t column = 0; column < widths.size(); ++column) {
      const std::string padding(widths[column] - columns_of(cells[column]), ' ');
      line += columns_[column].is_left_aligned ? cells[column] + padding : padding + cells[column];
      line += kGap;
    }
    line += label.is_note ? label.bytes : as_short_word(label.bytes, label_columns);
    line.erase(line.find_last_not_of(' ') + 1);
  }
  return lines;
}

}  // namespace stillcached::client
