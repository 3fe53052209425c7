/// The commands on a whole server: keys, flush and stats.
#include <utility>

#include "client/base/units.h"
#include "client/commands/command.h"
#include "client/session/key_list.h"
#include "protocol/key_text.h"
#include "protocol/request.h"

namespace stillcached::client {
namespace {

CommandResult list_keys(Context& context, const Arguments& arguments) {
  const bool is_raw = arguments.has("null");
  if (is_raw && (context.is_prompt || context.output.is_terminal())) {
    throw std::invalid_argument("--null is for a pipe or a file");
  }
  KeyList keys(context.remote.session(), arguments.operands.empty() ? "" : arguments.operands[0]);
  for (KeyList::Batch batch; !(batch = keys.take_batch()).keys.empty();) {
    for (const std::string& key : batch.keys) {
      // A key that contains a NUL is quoted even with --null, or it would be read as two keys.
      const bool stays_raw = is_raw && key.find('\0') == std::string::npos;
      context.output.write((stays_raw ? key : as_word(key)) + (is_raw ? '\0' : '\n'));
    }
  }
  return {format_count(keys.size(), "key")};
}

CommandResult flush(Context& context, const Arguments& arguments) {
  // An empty prefix is refused, so that an unset variable in a script does not delete everything.
  const std::string prefix = arguments.operands.empty() ? "" : arguments.operands[0];
  if (arguments.has("all") ? !arguments.operands.empty() : prefix.empty()) {
    throw std::invalid_argument("flush takes either a prefix or --all");
  }
  if (prefix.size() > protocol::kMaxKeyBytes) throw std::invalid_argument("no key is that long");
  Session& session = context.remote.session();
  if (arguments.has("all")) {
    session.flush_all();
  } else if (!session.flush_prefix(prefix)) {
    KeyList keys(session, prefix);
    std::uint64_t deleted = 0;
    std::uint64_t left = 0;
    for (KeyList::Batch batch; !(batch = keys.take_batch()).keys.empty();) {
      left +=
          std::erase_if(batch.keys, [&](const auto& key) { return !session.supports_key(key); });
      deleted += session.remove(batch.keys);
    }
    if (left > 0) {
      throw std::runtime_error(
          fmt::format("deleted {}, but not {} that the server's text protocol cannot name",
                      format_count(deleted, "item"), format_count(left, "key")));
    }
    return {"deleted " + format_count(deleted, "item")};
  }
  return {"flushed"};
}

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

CommandResult show_stats(Context& context, const Arguments& arguments) {
  const std::string group = arguments.operands.empty() ? "" : arguments.operands[0];
  if (!protocol::is_printable_word(group) || group.size() > protocol::kMaxKeyBytes) {
    throw std::invalid_argument(quote(group) + " is no group of statistics");
  }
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

std::vector<Command> server_commands() {
  return {
      {"keys",
       "[PREFIX]",
       "List the keys, in no order",
       list_keys,
       {{"null", "", "Write each as it is, and end it with NUL, for xargs -0"}},
       "A key with a blank, or with anything but text, is in quotes."},
      {"flush",
       "[PREFIX]",
       "Delete the items with a prefix, or --all",
       flush,
       {{"all", "", "Delete every item"}},
       "stillcached drops a prefix at once. Of memcached, the keys are listed and then\ndeleted "
       "one by one."},
      {"stats",
       "[GROUP]",
       "Print the statistics",
       show_stats,
       {{"json", "", "As one JSON object"}},
       "The groups are settings, items, slabs, sizes and conns, and of stillcached also\nindex, "
       "pool, tier and replication. reset starts the counts again.",
       {"conns", "index", "items", "pool", "replication", "reset", "settings", "sizes", "slabs",
        "tier"}},
  };
}

}  // namespace stillcached::client
