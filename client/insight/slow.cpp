/// What was slow?
#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "client/base/escape.h"
#include "client/base/units.h"
#include "client/insight/formatting.h"

namespace stillcached::client {
namespace {

struct SlowCause {
  std::string_view name;
  std::string_view meaning;
};

constexpr std::array<SlowCause, 7> kSlowCauses = {{
    {"space", "waited for free space in the pool"},
    {"sync", "waited for its changes to become durable"},
    {"ssd", "waited for a value from the tier"},
    {"disk", "waited for pages of the pool's file"},
    {"replica", "waited for a replica"},
    {"client", "the client did not read its replies"},
    {"worker", "ran, or waited for its worker's other clients"},
}};

std::string format_microseconds(std::uint64_t microseconds) {
  const double milliseconds = static_cast<double>(microseconds) / 1000;
  if (milliseconds < 100) return fmt::format("{:.1f} ms", milliseconds);
  if (milliseconds < 1000) return fmt::format("{:.0f} ms", milliseconds);
  return milliseconds < 100'000 ? fmt::format("{:.1f} s", milliseconds / 1000)
                                : format_duration(microseconds / 1'000'000);
}

/// Such as "get", or "get+31" if the client had sent 31 more commands with it.
std::string command_cell(const Fields& row) {
  constexpr std::size_t kMaxColumns = 12;
  const std::uint64_t commands = row.count("commands");
  return as_short_word(row.text("command").value_or("?"), kMaxColumns) +
         (commands > 1 ? fmt::format("+{}", commands - 1) : "");
}

/// Such as "alice@192.0.2.1:40000".
std::string client_cell(const Fields& row, std::size_t columns) {
  // In 80 columns this still fits the process id by which a unix socket's client is named.
  const std::size_t max_columns = std::max<std::size_t>(columns, 80) * 3 / 8;
  const std::optional<std::string> user = row.decoded("user");
  return as_short_word((user ? *user + "@" : "") + row.decoded("client").value_or("?"),
                       max_columns);
}

void append_slow_legend(std::span<const Fields* const> rows, Lines& lines) {
  lines.emplace_back();
  for (const SlowCause& cause : kSlowCauses) {
    if (std::ranges::any_of(rows, [&](auto* row) { return row->text("cause") == cause.name; }))
      lines.push_back(fmt::format("{}: {}", cause.name, cause.meaning));
  }
  if (std::ranges::any_of(rows, [](auto* row) { return row->count("commands") > 1; }))
    lines.emplace_back("+N: the client had sent N more commands with it");
}

}  // namespace

Lines slow_text(const InsightReply& reply, const ViewOptions& options) {
  constexpr std::size_t kMaxCauseColumns = 10;
  const std::string threshold = format_microseconds(reply.totals().count("threshold_us"));
  const InsightReply::Rows rows = reply.rows_by("duration_us");
  if (rows.empty()) {
    return {
        fmt::format("No request has taken {} or more since the start or stats reset.", threshold),
        "The server's --slow-ms sets that time. The network's delay is not counted."};
  }
  Lines lines = {fmt::format("Requests that took {} or more: the last {} of {}, slowest first",
                             threshold, rows.size(),
                             format_number(reply.totals().count("logged")))};
  Table table({{"TOOK"}, {"CAUSE", true}, {"AGO"}, {"CLIENT", true}, {"COMMAND", true}}, "KEY");
  for (const Fields* row : shown_rows(rows, options)) {
    const std::optional<std::string> key = row->decoded("key");
    table.add_row(
        {format_microseconds(row->count("duration_us")),
         as_short_word(row->text("cause").value_or("?"), kMaxCauseColumns),
         format_duration(options.unix_time - std::min(row->count("time"), options.unix_time)),
         client_cell(*row, options.columns), command_cell(*row)},
        {key.value_or(""), /*is_note=*/!key});
  }
  append_table(table, rows, options, lines);
  append_slow_legend(shown_rows(rows, options), lines);
  return lines;
}

std::string slow_json(const InsightReply& reply, const ViewOptions& options) {
  const InsightReply::Rows rows = reply.rows_by("duration_us");
  JsonArray array;
  for (const Fields* row : shown_rows(rows, options)) {
    JsonObject object;
    for (const char* name : {"time", "duration_us"}) object.add_count(name, row->count(name));
    for (const char* name : {"cause", "client", "user", "command", "key"})
      object.add_string(name, row->decoded(name));
    object.add_count("commands", row->count("commands"));
    for (const SlowCause& cause : kSlowCauses) {
      const std::string name = fmt::format("{}_us", cause.name);
      object.add_count(name, row->count(name));
    }
    array.add(object);
  }
  return array.text();
}

}  // namespace stillcached::client
