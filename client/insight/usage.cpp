/// What fills the cache?
#include <array>

#include <fmt/core.h>

#include "client/base/units.h"
#include "client/insight/formatting.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

constexpr std::array kTtlFields = {"ttl_minute", "ttl_hour", "ttl_day", "ttl_longer", "ttl_never"};

/// The seconds that a large item has left; -1 is never.
std::optional<std::int64_t> ttl_of(const Fields& item) {
  return protocol::parse_number<std::int64_t>(item.text("ttl").value_or(""));
}

void append_prefixes(const InsightReply& reply, const ViewOptions& options, Lines& lines) {
  const InsightReply::Rows rows = reply.rows_by("bytes");
  Table table({{"SHARE"},
               {"BYTES"},
               {"ITEMS"},
               {"TTL\n<1m"},
               {"TTL\n<1h"},
               {"TTL\n<1d"},
               {"TTL\n>1d"},
               {"NO\nTTL"}},
              "PREFIX");
  for (const Fields* row : shown_rows(rows, options)) {
    const std::uint64_t bytes = row->count("bytes");
    std::vector<std::string> cells = {format_share(bytes, reply.totals().count("bytes")),
                                      format_bytes(bytes), format_number(row->count("items"))};
    for (const char* name : kTtlFields)
      cells.push_back(format_share(row->count(name), row->count("items")));
    table.add_row(std::move(cells), prefix_label(*row));
  }
  append_table(table, rows, options, lines);
}

void append_largest_items(const InsightReply& reply, const ViewOptions& options, Lines& lines) {
  const InsightReply::Rows items = reply.largest_items();
  Table table({{"VALUE"}, {"TTL"}},
              reply.is_estimated() ? "LARGEST ITEMS OF THE SAMPLE" : "LARGEST ITEMS");
  for (const Fields* item : shown_rows(items, options)) {
    const std::optional<std::int64_t> ttl = ttl_of(*item);
    std::string time_left = "?";
    if (ttl) time_left = *ttl < 0 ? "none" : format_duration(*ttl);
    table.add_row({format_bytes(item->count("value_bytes")), time_left},
                  {item->decoded("key").value_or("")});
  }
  append_table(table, items, options, lines);
}

JsonObject large_item_object(const Fields& item) {
  JsonObject object;
  object.add_string("key", item.decoded("key").value_or(""));
  object.add_count("value_bytes", item.count("value_bytes"));
  object.add_signed("ttl", ttl_of(item));
  return object;
}

JsonObject usage_object(const Fields& row, const Fields& totals) {
  JsonObject object = prefix_object(row);
  for (const char* name : {"items", "bytes"}) object.add_count(name, row.count(name));
  for (const char* name : kTtlFields) object.add_count(name, row.count(name));
  object.add_ratio("items_share", share_of(row.count("items"), totals.count("items")));
  object.add_ratio("bytes_share", share_of(row.count("bytes"), totals.count("bytes")));
  return object;
}

}  // namespace

Lines usage_text(const InsightReply& reply, const ViewOptions& options) {
  const Fields& totals = reply.totals();
  Lines lines = title_lines("What fills the cache", reply, options);
  lines.push_back(fmt::format("In all: {} in {}", format_bytes(totals.count("bytes")),
                              format_count(totals.count("items"), "item")));
  if (!reply.has_rows()) {
    std::string reason = options.prefix.empty() ? "The cache is empty." : "No key has this prefix.";
    if (reply.is_estimated()) reason = "The sample has no such item; the cache may have a few.";
    lines.insert(lines.end(), {"", reason});
    return lines;
  }
  if (options.tables != ViewOptions::Tables::largest_items) append_prefixes(reply, options, lines);
  append_largest_items(reply, options, lines);
  return lines;
}

std::string usage_json(const InsightReply& reply, const ViewOptions& options) {
  const bool lists_items = options.tables == ViewOptions::Tables::largest_items;
  const InsightReply::Rows rows = lists_items ? reply.largest_items() : reply.rows_by("bytes");
  JsonArray array;
  for (const Fields* row : shown_rows(rows, options)) {
    JsonObject object = lists_items ? large_item_object(*row) : usage_object(*row, reply.totals());
    object.add_boolean("estimated", reply.is_estimated());
    array.add(object);
  }
  return array.text();
}

}  // namespace stillcached::client
