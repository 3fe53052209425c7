#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace stillcached::client {

/// Lays out a table for people to read. Its last column holds a key or a prefix, and gets the room
/// that the others leave, so a long key cannot push them out of line.
class Table {
 public:
  struct Column {
    std::string_view heading;  ///< may have two lines
    bool is_left_aligned = false;
  };

  /// The last cell of a row.
  struct Label {
    std::string bytes;
    /// If set, `bytes` are the client's own words, and are shown as they are. Otherwise they may be
    /// anything, and are quoted and shortened as needed.
    bool is_note = false;
  };

  Table(std::vector<Column> columns, std::string_view label_heading);

  /// `cells` has one text for each column, which must be safe to show.
  void add_row(std::vector<std::string> cells, Label label);

  /// The lines are wider than `width` only if the labels would otherwise have almost no room.
  std::vector<std::string> lines(std::size_t width) const;

 private:
  struct Row {
    std::vector<std::string> cells;
    Label label;
  };

  std::vector<Column> columns_;
  std::vector<Row> rows_;  ///< the headings too
};

}  // namespace stillcached::client
