/// The commands on one key.
#include <ctime>
#include <limits>

#include "client/commands/command.h"
#include "protocol/request.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

const std::string& key_operand(const Arguments& arguments) {
  const std::string& key = arguments.operands.front();
  if (!key.empty() && key.size() <= protocol::kMaxKeyBytes) return key;
  throw std::invalid_argument(
      fmt::format("a key has 1 to {} bytes, not {}", protocol::kMaxKeyBytes, key.size()));
}

/// Parses a TTL. It always counts from now, so one beyond the protocol's 30 days is converted to a
/// Unix time.
Expiry parse_expiry(const std::string_view text) {
  constexpr std::string_view kUnits = "smhd";
  constexpr std::array<std::uint64_t, kUnits.size()> kUnitSeconds = {1, 60, 3600, 86'400};
  const std::size_t unit = text.empty() ? std::string_view::npos : kUnits.find(text.back());
  const bool has_unit = unit != std::string_view::npos;
  if (const auto count =
          protocol::parse_number<std::uint32_t>(text.substr(0, text.size() - (has_unit ? 1 : 0)))) {
    std::uint64_t seconds = *count * kUnitSeconds.at(has_unit ? unit : 0);
    if (seconds > kMaxRelativeExpiry) seconds += std::time(nullptr);
    if (seconds <= kLatestPortableExpiry) return static_cast<Expiry>(seconds);
  }
  throw std::invalid_argument(fmt::format(
      "a TTL is 0 for never, or like 90, 10m, 2h or 7d and ends before 2038; not {}", quote(text)));
}

std::string value_to_store(const Context& context, const Arguments& arguments) {
  if (arguments.operands.size() > 1) {
    if (arguments.has("file")) throw std::invalid_argument("give a value or --file, not both");
    return arguments.operands[1];
  }
  const std::string path = arguments.value("file").value_or("-");
  if (path == "-" && context.is_prompt) throw std::invalid_argument("give a value or --file FILE");
  InputFile file(path);
  if (file.is_terminal()) print_message("type the value, and then Ctrl-D");
  const std::string_view value = file.read(kMaxValueBytes + 1);
  if (value.size() > kMaxValueBytes) throw std::runtime_error(file.name() + " has more than 1 GiB");
  return std::string(value);
}

CommandResult get(Context& context, const Arguments& arguments) {
  const std::string& key = key_operand(arguments);
  const std::optional<std::string_view> value = context.remote.session().get(key);
  if (!value) return CommandResult::miss();
  if (context.is_prompt || context.output.is_terminal()) {
    context.output.write(as_text(*value) + "\n");
  } else {
    context.output.write(*value);
  }
  return {};
}

template <StoreMode Mode>
CommandResult store(Context& context, const Arguments& arguments) {
  Item item = {key_operand(arguments), {}};
  item.expiry = parse_expiry(arguments.value("ttl").value_or("0"));
  arguments.read_number<std::uint32_t>("flags", item.flags, 0,
                                       std::numeric_limits<std::uint32_t>::max());
  item.value = value_to_store(context, arguments);
  Session& session = context.remote.session();
  const StoreResult result = session.store({&item, 1}, Mode).front();
  if (!result.error.empty()) session.channel().socket().fail("refused the item: " + result.error);
  return result.is_stored ? CommandResult{"stored"}
                          : CommandResult::miss("not stored: the key is there");
}

CommandResult remove_key(Context& context, const Arguments& arguments) {
  const std::string& key = key_operand(arguments);
  return context.remote.session().remove({&key, 1}) > 0 ? CommandResult{"deleted"}
                                                        : CommandResult::miss();
}

template <bool IsIncrement>
CommandResult change_counter(Context& context, const Arguments& arguments) {
  const std::string& key = key_operand(arguments);
  const auto delta = parse_in_range<std::uint64_t>(
      "DELTA", arguments.operands.size() > 1 ? arguments.operands[1] : "1", 0,
      std::numeric_limits<std::uint64_t>::max());
  const std::optional<std::uint64_t> number =
      context.remote.session().change_counter(key, delta, IsIncrement);
  if (!number) return CommandResult::miss();
  context.output.write(fmt::format("{}\n", *number));
  return {};
}

CommandResult touch(Context& context, const Arguments& arguments) {
  const std::string& key = key_operand(arguments);
  const Expiry expiry = parse_expiry(arguments.operands[1]);
  return context.remote.session().touch(key, expiry) ? CommandResult{"touched"}
                                                     : CommandResult::miss();
}

CommandResult show_ttl(Context& context, const Arguments& arguments) {
  const std::string& key = key_operand(arguments);
  CommandResult result = CommandResult::miss();
  context.remote.session().inspect(
      {&key, 1}, /*wants_values=*/false, [&](std::size_t, const ItemInfo& item) {
        context.output.write(fmt::format("{}\n", item.seconds_left.value_or(-1)));
        result = {};
      });
  return result;
}

}  // namespace

std::vector<Command> key_commands() {
  const std::vector<Option> store_options = {
      {"file", "FILE", "Take the value from here", 'f'},
      {"ttl", "TTL", "Expire after 90, 10m, 2h or 7d (default: 0, never)", 't'},
      {"flags", "N", "The 32 bits that clients keep with a value"}};
  constexpr std::string_view kValueSources =
      "Without VALUE or --file, the value is all of standard input.";
  return {
      {"get",
       "KEY",
       "Print a value",
       get,
       {},
       "A file or a pipe gets its bytes and nothing more. A terminal gets it as a line\nof text, "
       "in quotes if it is anything else."},
      {"set", "KEY [VALUE]", "Store a value", store<StoreMode::set>, store_options, kValueSources},
      {"add", "KEY [VALUE]", "Store a value unless the key is there", store<StoreMode::add>,
       store_options, kValueSources},
      {"delete", "KEY", "Delete an item", remove_key},
      {"incr", "KEY [DELTA]", "Add 1 or DELTA to a number, and print that", change_counter<true>},
      {"decr", "KEY [DELTA]", "Subtract likewise, down to 0", change_counter<false>},
      {"touch", "KEY TTL", "Expire an item after 90, 10m, 2h or 7d; 0 is never", touch},
      {"ttl", "KEY", "Print the seconds that an item has left; -1 is never", show_ttl},
  };
}

}  // namespace stillcached::client
