#include "client/commands/insight_commands.h"

#include <ctime>

#include "client/commands/command.h"
#include "client/commands/operands.h"
#include "client/terminal/screen.h"
#include "protocol/key_text.h"
#include "protocol/request.h"

namespace stillcached::client {
namespace {

constexpr std::size_t kDefaultTableRows = 20;

/// Encodes no more than it must, because a request in the binary protocol has only 250 bytes.
std::string encoded_prefix(std::string_view prefix) {
  std::string word;
  for (const char byte : prefix) word += byte == '%' ? "%25" : std::string_view(&byte, 1);
  return protocol::as_printable_word(word);
}

ViewOptions::Tables tables_asked_for(const Arguments& arguments) {
  if (arguments.has("largest")) return ViewOptions::Tables::largest_items;
  const std::optional<std::string> order = arguments.value("by");
  if (!order) return ViewOptions::Tables::both;
  if (order == "requests") return ViewOptions::Tables::by_requests;
  if (order == "bytes") return ViewOptions::Tables::by_bytes;
  throw std::invalid_argument("--by takes requests or bytes, not " + quote(*order));
}

CommandResult show_view(const InsightView& view, Context& context, const Arguments& arguments) {
  ViewOptions options = default_view_options();
  if (!arguments.operands.empty()) options.prefix = arguments.operands[0];
  if (options.prefix.size() > protocol::kMaxKeyBytes)
    throw std::invalid_argument("no key is that long");
  options.tables = tables_asked_for(arguments);
  if (arguments.has("json")) options.max_rows = InsightReply::kMaxRows;
  arguments.read_number<std::size_t>("limit", options.max_rows, 1, InsightReply::kMaxRows);

  const InsightReply reply = fetch_insight(context.remote.session(), view, options.prefix);
  if (arguments.has("json")) {
    context.output.write(view.json(reply, options));
  } else {
    for (const std::string& line : view.text(reply, options)) context.output.write(line + "\n");
  }
  context.output.flush();
  if (!reply.has_rows()) hint_if_star(options.prefix);
  return {};
}

template <const InsightView& View>
CommandResult show(Context& context, const Arguments& arguments) {
  return show_view(View, context, arguments);
}

}  // namespace

InsightReply fetch_insight(Session& session, const InsightView& view, std::string_view prefix) {
  std::string group(view.name);
  if (!prefix.empty()) group += " " + encoded_prefix(prefix);
  try {
    return InsightReply(session.stats(group));
  } catch (const UnknownStatistics&) {
    throw UnknownStatistics(
        fmt::format("{} has no stats {}; it is memcached or an older stillcached",
                    session.channel().socket().name(), view.name));
  }
}

ViewOptions default_view_options() {
  return {.max_rows = kDefaultTableRows,
          .columns = size_of_terminal(STDOUT_FILENO).columns,
          .unix_time = static_cast<std::uint64_t>(std::time(nullptr))};
}

std::vector<Command> insight_commands() {
  const Option json = {"json", "", "As an array of rows, with long keys in full"};
  const Option limit = {
      "limit", "N", fmt::format("Rows of a table (default: {}; in JSON, all)", kDefaultTableRows),
      'n'};
  return {
      {kHotView.name,
       "[PREFIX]",
       "Show the keys with the most requests and bytes",
       show<kHotView>,
       {{"by", "requests|bytes", "Only this order"}, limit, json},
       "It covers about the last minute. SHARE is of all requests, or of all bytes.\n"
       "MISSES and WRITES are shares of the key's own requests."},
      {kUsageView.name,
       "[PREFIX]",
       "Show items, bytes and TTLs by prefix",
       show<kUsageView>,
       {{"largest", "", "Only the largest items"}, limit, json},
       "With PREFIX, it shows the prefixes one level below that. The TTL columns are\n"
       "shares of a prefix's items, by the time that they have left."},
      {kMissesView.name,
       "[PREFIX]",
       "Show why gets miss, by prefix",
       show<kMissesView>,
       {limit, json},
       "It covers about the last five minutes. With PREFIX, it shows the prefixes one\n"
       "level below that."},
      {kSizingView.name,
       "",
       "Estimate the hit ratio with less or more memory",
       show<kSizingView>,
       {{"json", "", "As an array of rows"}},
       "It covers up to an hour, or the time since stats reset."},
      {kSlowView.name,
       "",
       "Show the last slow requests, and their causes",
       show<kSlowView>,
       {limit, json},
       "The server has a flag for what counts as slow. AGO goes by this machine's clock."},
  };
}

}  // namespace stillcached::client
