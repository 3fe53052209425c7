/// Would more memory help?
#include <algorithm>
#include <cmath>

#include <fmt/core.h>

#include "client/base/units.h"
#include "client/insight/formatting.h"

namespace stillcached::client {
namespace {

/// With fewer sampled gets, or fewer keys that stand for others, the estimate is called rough.
constexpr std::uint64_t kEnoughSampledKeys = 1000;
constexpr std::uint64_t kEnoughSampledGets = 1000;

/// A row's memory as a multiple of the server's -m.
double memory_factor(const Fields& row, const Fields& totals) {
  return static_cast<double>(row.count("bytes")) /
         static_cast<double>(std::max<std::uint64_t>(totals.count("limit_bytes"), 1));
}

/// Draws the smallest memory first, so that the chart is read in the direction of "more".
Table sizing_chart(InsightReply::Rows rows, const Fields& totals, std::size_t columns) {
  constexpr std::size_t kOtherColumns = 44;
  const std::size_t bar_columns = std::clamp<std::size_t>(columns, 54, 94) - kOtherColumns;
  std::ranges::reverse(rows);
  Table table({{"MEMORY"}, {"OF -m"}, {"HIT RATIO"}}, "");
  for (const Fields* row : rows) {
    const double ratio = row->ratio("hit_ratio");
    const double factor = memory_factor(*row, totals);
    const std::string bar(std::lround(ratio * static_cast<double>(bar_columns)), '#');
    table.add_row(
        {format_bytes(row->count("bytes")), fmt::format("{:.3g}x", factor),
         fmt::format("{:.1f}%", 100 * ratio)},
        {fmt::format("[{:.<{}}]{}", bar, bar_columns, std::abs(factor - 1) < 0.01 ? " <- now" : ""),
         true});
  }
  return table;
}

}  // namespace

Lines sizing_text(const InsightReply& reply, const ViewOptions& options) {
  const Fields& totals = reply.totals();
  const std::string period = format_duration(totals.count("seconds"));
  const std::string gets = format_count(totals.count("gets"), "get");
  Lines lines = title_lines("Hit ratio by memory", reply, options);
  const InsightReply::Rows rows = reply.rows_by("bytes");
  if (rows.empty()) {
    lines.insert(lines.end(), {"", fmt::format("No get has been sampled yet, of {} in the last {}.",
                                               gets, period)});
    return lines;
  }
  lines.push_back(fmt::format("Measured: {:.1f}% of {} in the last {}",
                              100 * totals.ratio("hit_ratio"), gets, period));
  lines.emplace_back();
  for (std::string& line : sizing_chart(rows, totals, options.columns).lines(options.columns))
    lines.push_back(std::move(line));
  const bool is_rough = totals.count("sampled_gets") < kEnoughSampledGets ||
                        (totals.count("sampled_keys") < kEnoughSampledKeys &&
                         totals.count("sampled_gets") < totals.count("gets"));
  lines.emplace_back();
  lines.push_back(fmt::format("The sample has {} of {}.{}",
                              format_count(totals.count("sampled_gets"), "get"),
                              format_count(totals.count("sampled_keys"), "key"),
                              is_rough ? " That is few, so the estimate is rough." : ""));
  if (totals.count("tier") > 0)
    lines.emplace_back("With a tier, a hit here is a get that is answered without the SSD.");
  return lines;
}

std::string sizing_json(const InsightReply& reply, const ViewOptions& /*options*/) {
  const Fields& totals = reply.totals();
  JsonArray array;
  for (const Fields* row : reply.rows_by("bytes")) {
    JsonObject object;
    object.add_count("bytes", row->count("bytes"));
    object.add_ratio("hit_ratio", row->ratio("hit_ratio"));
    object.add_ratio("memory", memory_factor(*row, totals));
    object.add_ratio("measured_hit_ratio", totals.ratio("hit_ratio"));
    for (const char* name : {"sampled_gets", "seconds"}) object.add_count(name, totals.count(name));
    object.add_boolean("tier", totals.count("tier") > 0);
    object.add_boolean("estimated", reply.is_estimated());
    array.add(object);
  }
  return array.text();
}

}  // namespace stillcached::client
