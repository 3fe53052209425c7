/// The commands that change items.
#include <algorithm>
#include <ctime>
#include <limits>

#include "client/base/units.h"
#include "client/commands/command.h"
#include "client/commands/operands.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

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

template <StoreMode Mode>
CommandResult store(Context& context, const Arguments& arguments) {
  constexpr bool kIsCas = Mode == StoreMode::cas;
  Item item = {key_operand(arguments), {}};
  // In the binary protocol, a CAS id of zero would store without a condition.
  if (kIsCas) {
    item.expected_cas = parse_in_range<std::uint64_t>("CAS_ID", arguments.operands[1], 1,
                                                      std::numeric_limits<std::uint64_t>::max());
  }
  item.expiry = parse_expiry(arguments.value("ttl").value_or("0"));
  arguments.read_number<std::uint32_t>("flags", item.flags, 0,
                                       std::numeric_limits<std::uint32_t>::max());
  const bool has_value = arguments.operands.size() > (kIsCas ? 2 : 1);
  item.value = value_to_store(context, arguments,
                              has_value ? std::optional(arguments.operands.back()) : std::nullopt);
  Session& session = context.remote.session();
  const StoreResult result = session.store({&item, 1}, Mode).front();
  if (!result.error.empty()) session.channel().socket().fail("refused the item: " + result.error);
  if (result.is_stored) return {"stored"};
  if (result.is_missing) return CommandResult::miss();
  return CommandResult::miss(kIsCas ? "not stored: the item has changed"
                                    : "not stored: the key is there");
}

CommandResult remove_keys(Context& context, const Arguments& arguments) {
  const std::span<const std::string> keys = key_operands(arguments);
  const std::vector<bool> found = context.remote.session().remove(keys);
  CommandResult result = result_for_keys(keys, found);
  if (keys.size() == 1) return found[0] ? CommandResult{"deleted"} : result;
  result.message = "deleted " + format_count(std::ranges::count(found, true), "item") +
                   (result.message.empty() ? "" : "; " + result.message);
  return result;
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

}  // namespace

std::vector<Command> write_commands() {
  const std::vector<Option> store_options = {
      {"file", "FILE", "Take the value from here", 'f'},
      {"ttl", "TTL", "Expire after 90, 10m, 2h or 7d (default: 0, never)", 't'},
      {"flags", "N", "The 32 bits that clients keep with a value"}};
  constexpr std::string_view kValueSources =
      "Without VALUE or --file, the value is all of standard input.";
  return {
      {"set", "KEY [VALUE]", "Store a value", store<StoreMode::set>, store_options, kValueSources},
      {"add", "KEY [VALUE]", "Store a value unless the key is there", store<StoreMode::add>,
       store_options, kValueSources},
      {"cas", "KEY CAS_ID [VALUE]", "Store a value unless the item has changed",
       store<StoreMode::cas>, store_options,
       "gets prints the CAS id. If the item has changed since, or is gone, the exit\n"
       "status is 2. The old TTL and flags are not kept.\n"
       "Without VALUE or --file, the value is all of standard input."},
      {"delete",
       "KEY...",
       "Delete items",
       remove_keys,
       {},
       "If any key is not there, the others are still deleted, and the exit status is 2."},
      {"incr", "KEY [DELTA]", "Add 1 or DELTA to a number, and print that", change_counter<true>},
      {"decr", "KEY [DELTA]", "Subtract likewise, down to 0", change_counter<false>},
      {"touch", "KEY TTL", "Expire an item after 90, 10m, 2h or 7d; 0 is never", touch},
  };
}

}  // namespace stillcached::client
