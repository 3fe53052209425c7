/// Reads the replies to `stats hot`, `usage`, `misses`, `sizing` and `slow`. Nothing in them is
/// trusted: a number that is missing or malformed is zero, and a text may be any bytes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "protocol/response.h"

namespace stillcached::client {

/// The fields of one row, or those of the reply as a whole.
class Fields {
 public:
  /// Room for the longest key with every byte encoded. A longer value is cut.
  static constexpr std::size_t kMaxFieldBytes = 750;

  void set(std::string_view name, std::string_view value);

  std::optional<std::string_view> text(std::string_view name) const;
  /// Decodes a key or a prefix. One that is malformed is returned as it came.
  std::optional<std::string> decoded(std::string_view name) const;
  std::uint64_t count(std::string_view name) const;
  /// Returns a number from 0 to 1.
  double ratio(std::string_view name) const;

 private:
  std::map<std::string, std::string, std::less<>> values_;
};

/// Sorts a reply's lines into rows. The line `3:key` is the field `key` of the third row.
class InsightReply {
 public:
  /// Rows with a higher number are ignored. The server sends up to 128.
  static constexpr std::size_t kMaxRows = 1000;

  using Rows = std::vector<const Fields*>;

  explicit InsightReply(std::span<const protocol::Statistic> lines);

  /// The lines that have no row's number.
  const Fields& totals() const { return totals_; }
  /// True unless the server says that its figures are exact.
  bool is_estimated() const { return totals_.text("estimated") != "0"; }

  bool has_rows() const { return !rows_.empty(); }
  /// Returns the rows, which point into this object, with the largest `field` first. The row that
  /// sums up all other prefixes comes last.
  Rows rows_by(std::string_view field) const;
  /// The same for the lines that start with `largest:`, by their `value_bytes`.
  Rows largest_items() const;

 private:
  Fields totals_;
  std::map<std::size_t, Fields> rows_;
  std::map<std::size_t, Fields> largest_items_;
};

}  // namespace stillcached::client
