#include "client/insight/formatting.h"

#include <algorithm>

#include <fmt/core.h>

#include "client/base/escape.h"

namespace stillcached::client {

double share_of(std::uint64_t part, std::uint64_t whole) {
  return whole > 0 ? std::min(static_cast<double>(part) / static_cast<double>(whole), 1.0) : 0;
}

std::string format_share(std::uint64_t part, std::uint64_t whole) {
  const double percent = 100 * share_of(part, whole);
  if (percent == 0) return "-";
  if (percent < 1) return "<1%";
  return percent > 99 && percent < 100 ? ">99%" : fmt::format("{:.0f}%", percent);
}

Lines title_lines(const std::string& title, const InsightReply& reply, const ViewOptions& options) {
  constexpr std::size_t kMaxPrefixColumns = 50;
  Lines lines = {title + (reply.is_estimated() ? " (estimated from a sample)" : "")};
  if (!options.prefix.empty())
    lines.push_back("Only keys that start with " +
                    as_short_word(options.prefix, kMaxPrefixColumns));
  return lines;
}

std::span<const Fields* const> shown_rows(const InsightReply::Rows& rows,
                                          const ViewOptions& options) {
  return std::span(rows).first(std::min(rows.size(), options.max_rows));
}

void append_table(const Table& table, const InsightReply::Rows& rows, const ViewOptions& options,
                  Lines& lines) {
  lines.emplace_back();
  for (std::string& line : table.lines(options.columns)) lines.push_back(std::move(line));
  if (rows.size() > options.max_rows)
    lines.push_back(fmt::format("... and {} more", rows.size() - options.max_rows));
}

Table::Label prefix_label(const Fields& row) {
  if (row.text("kind") == "rest") return {"(no prefix)", true};
  if (row.text("kind") == "others") return {"(all others)", true};
  return {row.decoded("prefix").value_or("")};
}

JsonObject prefix_object(const Fields& row) {
  JsonObject object;
  object.add_string("kind", row.text("kind"));
  object.add_string("prefix", row.decoded("prefix"));
  return object;
}

}  // namespace stillcached::client
