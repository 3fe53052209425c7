/// Which keys are hot?
#include <algorithm>

#include <fmt/core.h>

#include "client/base/units.h"
#include "client/insight/formatting.h"

namespace stillcached::client {
namespace {

std::uint64_t seconds_covered(const InsightReply& reply) {
  return std::max<std::uint64_t>(reply.totals().count("seconds"), 1);
}

std::string format_rate(std::uint64_t count, std::uint64_t seconds) {
  const double rate = static_cast<double>(count) / static_cast<double>(seconds);
  if (rate >= 100) return format_number(count / seconds);
  return count > 0 && rate < 0.1 ? "<0.1" : fmt::format("{:.1f}", rate);
}

void append_hot_table(const InsightReply& reply, bool is_by_bytes, const ViewOptions& options,
                      Lines& lines) {
  const std::string_view field = is_by_bytes ? "bytes" : "requests";
  const std::uint64_t seconds = seconds_covered(reply);
  const InsightReply::Rows rows = reply.rows_by(field);
  Table table({{"SHARE"}, {"REQUESTS/S"}, {"BYTES/S"}, {"MISSES"}, {"WRITES"}},
              is_by_bytes ? "KEY, BY BYTES" : "KEY, BY REQUESTS");
  for (const Fields* row : shown_rows(rows, options)) {
    const std::uint64_t requests = row->count("requests");
    table.add_row({format_share(row->count(field), reply.totals().count(field)),
                   format_rate(requests, seconds), format_bytes(row->count("bytes") / seconds),
                   format_share(row->count("misses"), requests),
                   format_share(row->count("writes"), requests)},
                  {row->decoded("key").value_or("")});
  }
  append_table(table, rows, options, lines);
}

}  // namespace

Lines hot_text(const InsightReply& reply, const ViewOptions& options) {
  const std::uint64_t seconds = seconds_covered(reply);
  const std::uint64_t requests = reply.totals().count("requests");
  Lines lines = title_lines("Hot keys of the last " + format_duration(seconds), reply, options);
  lines.push_back(fmt::format("In all: {} requests/s, {}/s", format_rate(requests, seconds),
                              format_bytes(reply.totals().count("bytes") / seconds)));
  if (!reply.has_rows()) {
    lines.insert(
        lines.end(),
        {"", requests == 0 ? "No request was sampled in that time."
                           : "No key stands out: the requests are spread over many keys."});
    return lines;
  }
  if (options.tables != ViewOptions::Tables::by_bytes)
    append_hot_table(reply, /*is_by_bytes=*/false, options, lines);
  if (options.tables != ViewOptions::Tables::by_requests)
    append_hot_table(reply, /*is_by_bytes=*/true, options, lines);
  return lines;
}

std::string hot_json(const InsightReply& reply, const ViewOptions& options) {
  const Fields& totals = reply.totals();
  const InsightReply::Rows rows =
      reply.rows_by(options.tables == ViewOptions::Tables::by_bytes ? "bytes" : "requests");
  JsonArray array;
  for (const Fields* row : shown_rows(rows, options)) {
    JsonObject object;
    object.add_string("key", row->decoded("key").value_or(""));
    for (const char* name : {"requests", "bytes", "misses", "writes"})
      object.add_count(name, row->count(name));
    object.add_ratio("requests_share", share_of(row->count("requests"), totals.count("requests")));
    object.add_ratio("bytes_share", share_of(row->count("bytes"), totals.count("bytes")));
    object.add_count("seconds", seconds_covered(reply));
    object.add_boolean("estimated", reply.is_estimated());
    array.add(object);
  }
  return array.text();
}

}  // namespace stillcached::client
