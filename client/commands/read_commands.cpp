/// The commands that read items.
#include "client/base/json.h"
#include "client/commands/command.h"
#include "client/commands/operands.h"

namespace stillcached::client {
namespace {

JsonObject hit_as_json(std::string_view key, const Hit& hit, bool has_cas) {
  JsonObject object;
  object.add_string("key", key);
  object.add_string("value", hit.value);
  object.add_count("flags", hit.flags);
  // It is a string because many readers of JSON round numbers of more than 53 bits.
  if (has_cas) object.add_string("cas", std::to_string(hit.cas));
  return object;
}

template <bool WantsCas>
CommandResult get(Context& context, const Arguments& arguments) {
  const std::span<const std::string> keys = key_operands(arguments);
  Output& output = context.output;
  const bool is_json = arguments.has("json");
  const bool names_keys = keys.size() > 1 || arguments.has("with-key");
  const bool is_text = names_keys || context.is_prompt || output.is_terminal();
  std::vector<bool> found(keys.size());
  JsonArray array;
  context.remote.session().get(keys, WantsCas, [&](std::size_t number, const Hit& hit) {
    found[number] = true;
    if (is_json) {
      array.add(hit_as_json(keys[number], hit, WantsCas));
      return output.write(array.take_part());
    }
    if (names_keys) output.write(as_word(keys[number]) + "\t");
    if (WantsCas) output.write(fmt::format("{}{}", hit.cas, names_keys ? '\t' : '\n'));
    is_text ? output.write(as_text(hit.value) + "\n") : output.write(hit.value);
  });
  if (is_json) output.write(array.text());
  return result_for_keys(keys, found);
}

CommandResult check_existence(Context& context, const Arguments& arguments) {
  const std::span<const std::string> keys = key_operands(arguments);
  CommandResult result = result_for_keys(keys, context.remote.session().exist(keys));
  if (result.status == ExitStatus::ok) result.message = "found";
  return result;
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

std::string details_as_json(std::string_view key, const ItemDetails& item) {
  JsonObject object;
  object.add_string("key", key);
  object.add_count("value_bytes", item.value_bytes);
  object.add_count("stored_bytes", item.stored_bytes);
  object.add_count("flags", item.flags);
  object.add_signed("ttl", item.seconds_left);
  object.add_string("cas", std::to_string(item.cas));
  object.add_count("idle_seconds", item.seconds_idle);
  object.add_boolean("was_read", item.was_read);
  object.add_string("where", item.place.empty() ? std::nullopt : std::optional(item.place));
  return object.text() + "\n";
}

std::string details_as_text(std::string_view key, const ItemDetails& item) {
  std::string text;
  const auto add = [&](std::string_view name, const std::string& value) {
    text += fmt::format("{:14}{}\n", name, value);
  };
  add("key", as_word(key));
  add("value_bytes", std::to_string(item.value_bytes));
  if (item.stored_bytes) add("stored_bytes", std::to_string(*item.stored_bytes));
  add("flags", std::to_string(item.flags));
  if (item.seconds_left) add("ttl", std::to_string(*item.seconds_left));
  add("cas", std::to_string(item.cas));
  if (item.seconds_idle) add("idle_seconds", std::to_string(*item.seconds_idle));
  if (item.was_read.has_value()) add("was_read", *item.was_read ? "yes" : "no");
  if (!item.place.empty()) add("where", as_word(item.place));
  return text;
}

CommandResult show_details(Context& context, const Arguments& arguments) {
  const std::string& key = key_operand(arguments);
  const std::optional<ItemDetails> item = context.remote.session().describe(key);
  if (item) {
    context.output.write(arguments.has("json") ? details_as_json(key, *item)
                                               : details_as_text(key, *item));
  }
  return result_for_keys({&key, 1}, {item.has_value()});
}

}  // namespace

std::vector<Command> read_commands() {
  const std::vector<Option> get_options = {{"with-key", "", "Print one key as several are printed"},
                                           {"json", "", "As an array of the items that are there"}};
  return {
      {"get", "KEY...", "Print values", get<false>, get_options,
       "Of one key, a file or a pipe gets the bytes and nothing more. A terminal gets\n"
       "a line of text, in quotes if the value is anything else.\n"
       "Of several keys, each that is there gets a line: the key, a tab, and the value\n"
       "as such a text. If any is not there, the exit status is 2."},
      {"gets", "KEY...", "Print values with their CAS ids, for cas", get<true>, get_options,
       "It is like get. Of one key, the CAS id is a line before the value. Of several,\n"
       "it stands between the key and the value."},
      {"exists",
       "KEY...",
       "Exit with 0 if all keys are there, or else with 2",
       check_existence,
       {},
       "It prints nothing. In the text protocol it does not count as a read."},
      {"inspect",
       "KEY",
       "Print an item's size, flags, TTL, CAS id and place",
       show_details,
       {{"json", "", "As one JSON object"}},
       "A ttl of -1 is never. where is pool, or tier for a value on the SSD.\n"
       "What the server does not tell is left out, or is null in JSON."},
      {"ttl", "KEY", "Print the seconds that an item has left; -1 is never", show_ttl},
  };
}

}  // namespace stillcached::client
