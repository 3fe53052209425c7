/// Why do we miss?
#include <array>

#include <fmt/core.h>

#include "client/base/units.h"
#include "client/insight/formatting.h"

namespace stillcached::client {
namespace {

struct MissCause {
  const char* field;
  const char* heading;
};

constexpr std::array<MissCause, 6> kMissCauses = {{{"never_stored", "NEVER\nSTORED"},
                                                   {"expired", "EXPIRED"},
                                                   {"evicted", "EVICTED"},
                                                   {"deleted", "DELETED"},
                                                   {"flushed", "FLUSHED"},
                                                   {"unknown", "UNKNOWN"}}};

std::vector<std::string> miss_cells(const Fields& row, std::span<const MissCause> causes) {
  const std::uint64_t misses = row.count("misses");
  std::vector<std::string> cells = {format_number(misses)};
  for (const MissCause& cause : causes)
    cells.push_back(format_share(row.count(cause.field), misses));
  return cells;
}

}  // namespace

Lines misses_text(const InsightReply& reply, const ViewOptions& options) {
  const Fields& totals = reply.totals();
  Lines lines =
      title_lines("Misses of the last " + format_duration(totals.count("seconds")), reply, options);
  const InsightReply::Rows rows = reply.rows_by("misses");
  if (rows.empty() && totals.count("misses") == 0) {
    lines.insert(lines.end(), {"", "No miss was sampled in that time: there were few or none."});
    return lines;
  }
  // The last column is left out if it is empty, to give the prefixes more room.
  const bool has_unknown = totals.count("unknown") > 0;
  const auto causes = std::span(kMissCauses).first(kMissCauses.size() - (has_unknown ? 0 : 1));
  std::vector<Table::Column> columns = {{"MISSES"}};
  for (const MissCause& cause : causes) columns.push_back({cause.heading});
  Table table(std::move(columns), "PREFIX");
  table.add_row(miss_cells(totals, causes), {"(in all)", true});
  for (const Fields* row : shown_rows(rows, options))
    table.add_row(miss_cells(*row, causes), prefix_label(*row));
  append_table(table, rows, options, lines);
  if (totals.count("never_stored") > 0 || has_unknown) lines.emplace_back();
  if (totals.count("never_stored") > 0)
    lines.emplace_back("never stored: or removed long ago, or before the server started");
  if (has_unknown) lines.emplace_back("unknown: the sample has none of these keys");
  return lines;
}

std::string misses_json(const InsightReply& reply, const ViewOptions& options) {
  const InsightReply::Rows rows = reply.rows_by("misses");
  JsonArray array;
  for (const Fields* row : shown_rows(rows, options)) {
    const std::uint64_t misses = row->count("misses");
    JsonObject object = prefix_object(*row);
    object.add_count("misses", misses);
    for (const MissCause& cause : kMissCauses)
      object.add_count(cause.field, row->count(cause.field));
    object.add_ratio("misses_share", share_of(misses, reply.totals().count("misses")));
    for (const MissCause& cause : kMissCauses) {
      object.add_ratio(fmt::format("{}_share", cause.field),
                       share_of(row->count(cause.field), misses));
    }
    object.add_count("seconds", reply.totals().count("seconds"));
    object.add_boolean("estimated", reply.is_estimated());
    array.add(object);
  }
  return array.text();
}

}  // namespace stillcached::client
