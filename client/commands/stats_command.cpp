/// The `stats` command.
#include <algorithm>
#include <array>
#include <utility>

#include "client/base/json.h"
#include "client/base/table.h"
#include "client/base/units.h"
#include "client/commands/command.h"
#include "client/terminal/screen.h"
#include "protocol/key_text.h"
#include "protocol/request.h"

namespace stillcached::client {
namespace {

bool is_json_number(std::string_view text) {
  const auto is_digits = [](std::string_view part) {
    return !part.empty() && part.find_first_not_of("0123456789") == std::string_view::npos;
  };
  if (text.starts_with('-')) text.remove_prefix(1);
  const std::string_view whole = text.substr(0, text.find('.'));
  return is_digits(whole) && (whole == "0" || !whole.starts_with('0')) &&
         (whole == text || is_digits(text.substr(whole.size() + 1)));
}

void write_as_json(const Statistics& lines, Output& output) {
  std::string_view separator;
  output.write("{");
  for (const auto& [name, value] : lines) {
    output.write(fmt::format("{}{}: {}", std::exchange(separator, ", "), as_json_string(name),
                             is_json_number(value) ? value : as_json_string(value)));
  }
  output.write("}\n");
}

/// One line of `stats detail dump`.
struct PrefixCounts {
  std::string prefix;
  std::array<std::uint64_t, 4> counts = {};  ///< in the order of kPrefixCountNames
};

constexpr std::array<std::string_view, 4> kPrefixCountNames = {"get", "hit", "set", "del"};

/// Parses "PREFIX user get 1 hit 1 set 0 del 0". memcached's prefixes may contain blanks.
std::optional<PrefixCounts> parse_prefix_counts(std::string_view line) {
  constexpr std::string_view kStart = "PREFIX ";
  if (!line.starts_with(kStart)) return std::nullopt;
  line.remove_prefix(kStart.size());
  const std::size_t prefix_end = line.rfind(" get ");
  if (prefix_end == std::string_view::npos) return std::nullopt;
  PrefixCounts row = {std::string(line.substr(0, prefix_end))};
  protocol::Words words(line.substr(prefix_end));
  for (std::size_t column = 0; column < row.counts.size(); ++column) {
    if (words.next() != kPrefixCountNames.at(column) || !words.take_number(row.counts.at(column)))
      return std::nullopt;
  }
  return row;
}

/// Returns the prefixes with the most gets first.
std::vector<PrefixCounts> fetch_prefix_counts(Session& session) {
  std::vector<PrefixCounts> rows;
  for (const protocol::Statistic& part : session.stats("detail dump")) {
    for (std::string_view rest = part.value; !rest.empty();) {
      const std::string_view line = rest.substr(0, rest.find("\r\n"));
      rest.remove_prefix(std::min(line.size() + 2, rest.size()));
      if (line == "END") break;
      std::optional<PrefixCounts> row = parse_prefix_counts(line);
      if (!row) session.channel().fail_on_reply(line);
      rows.push_back(std::move(*row));
    }
  }
  std::ranges::sort(rows, std::greater(), &PrefixCounts::counts);
  return rows;
}

CommandResult show_detail(Context& context, const Arguments& arguments) {
  const std::string action = arguments.operands.size() > 1 ? arguments.operands[1] : "dump";
  if (action == "on" || action == "off") {
    context.remote.session().stats("detail " + action);
    return {"counting by prefix is " + action};
  }
  if (action != "dump")
    throw std::invalid_argument("stats detail takes on, off or dump, not " + quote(action));
  const std::vector<PrefixCounts> rows = fetch_prefix_counts(context.remote.session());
  if (arguments.has("json")) {
    JsonArray array;
    for (const auto& [prefix, counts] : rows) {
      JsonObject object;
      object.add_string("prefix", prefix);
      for (std::size_t column = 0; column < counts.size(); ++column)
        object.add_count(kPrefixCountNames.at(column), counts.at(column));
      array.add(object);
    }
    context.output.write(array.text());
  } else if (rows.empty()) {
    context.output.write("No prefix has been counted. The server counts after stats detail on.\n");
  } else {
    Table table({{"GETS"}, {"HITS"}, {"SETS"}, {"DELETES"}}, "PREFIX");
    for (const auto& [prefix, counts] : rows) {
      table.add_row({format_number(counts[0]), format_number(counts[1]), format_number(counts[2]),
                     format_number(counts[3])},
                    {prefix});
    }
    for (const std::string& line : table.lines(size_of_terminal(STDOUT_FILENO).columns))
      context.output.write(line + "\n");
  }
  return {};
}

CommandResult show_stats(Context& context, const Arguments& arguments) {
  const std::string group = arguments.operands.empty() ? "" : arguments.operands[0];
  if (group == "detail") return show_detail(context, arguments);
  if (!protocol::is_printable_word(group) || group.size() > protocol::kMaxKeyBytes) {
    throw std::invalid_argument(quote(group) + " is no group of statistics");
  }
  if (arguments.operands.size() > 1)
    throw std::invalid_argument("too many words; only stats detail takes another");
  const Statistics lines = context.remote.session().stats(group);
  if (arguments.has("json")) {
    write_as_json(lines, context.output);
    return {};
  }
  for (const auto& [name, value] : lines) {
    context.output.write(fmt::format("{:31} {}\n", as_word(name), as_text(value)));
  }
  return {};
}

}  // namespace

Command stats_command() {
  return {"stats",
          "[GROUP] [ACTION]",
          "Print the statistics",
          show_stats,
          {{"json", "", "As one JSON object; for detail, an array of rows"}},
          "The groups are settings, items, slabs, sizes and conns, and of stillcached also\n"
          "index, pool, tier and replication. reset starts the counts again.\n"
          "detail prints gets, hits, sets and deletes by prefix. The server counts those\n"
          "between stats detail on and stats detail off.",
          {"conns", "detail", "index", "items", "pool", "replication", "reset", "settings", "sizes",
           "slabs", "tier"}};
}

}  // namespace stillcached::client
