#include "client/commands/operands.h"

#include <utility>

#include "client/base/units.h"
#include "protocol/request.h"

namespace stillcached::client {
namespace {

void check_key(std::string_view key) {
  if (!key.empty() && key.size() <= protocol::kMaxKeyBytes) return;
  throw std::invalid_argument(
      fmt::format("a key has 1 to {} bytes, not {}", protocol::kMaxKeyBytes, key.size()));
}

}  // namespace

const std::string& key_operand(const Arguments& arguments) {
  check_key(arguments.operands.front());
  return arguments.operands.front();
}

std::span<const std::string> key_operands(const Arguments& arguments) {
  for (const std::string& key : arguments.operands) check_key(key);
  return arguments.operands;
}

std::string value_to_store(const Context& context, const Arguments& arguments,
                           std::optional<std::string> given) {
  if (given) {
    if (arguments.has("file")) throw std::invalid_argument("give a value or --file, not both");
    return std::move(*given);
  }
  const std::string path = arguments.value("file").value_or("-");
  if (path == "-" && context.is_prompt) throw std::invalid_argument("give a value or --file FILE");
  InputFile file(path);
  if (file.is_terminal()) print_message("type the value, and then Ctrl-D");
  const std::string_view value = file.read(kMaxValueBytes + 1);
  if (value.size() > kMaxValueBytes) throw std::runtime_error(file.name() + " has more than 1 GiB");
  return std::string(value);
}

CommandResult result_for_keys(std::span<const std::string> keys, const std::vector<bool>& found) {
  constexpr std::size_t kMaxNamedKeys = 5;
  std::string names;
  std::size_t missing = 0;
  bool has_star = false;
  for (std::size_t number = 0; number < keys.size(); ++number) {
    if (found[number]) continue;
    if (++missing <= kMaxNamedKeys) names += " " + as_word(keys[number]);
    has_star |= keys[number].ends_with('*');
  }
  if (missing == 0) return {};
  // A miss is an ordinary outcome for a script, so only a person gets this hint.
  if (has_star && isatty(STDERR_FILENO) == 1)
    print_message("* is no wildcard; keys PREFIX lists keys, and flush PREFIX deletes them");
  if (keys.size() == 1) return CommandResult::miss();
  if (missing > kMaxNamedKeys)
    names += fmt::format(" and {} more", format_number(missing - kMaxNamedKeys));
  return CommandResult::miss("not found:" + names);
}

void hint_if_star(std::string_view prefix, std::string_view way_to_all) {
  const std::size_t star = prefix.find('*');
  if (star == std::string_view::npos) return;
  std::string advice;
  // For a star in the middle no prefix selects the same keys, and a wider one would flush too much.
  if (prefix.find_first_not_of('*', star) != std::string_view::npos) {
    advice = "a prefix is just the start of a key";
  } else if (star == 0) {
    advice = fmt::format("for all keys, {}", way_to_all);
  } else {
    advice = "write " + as_word(prefix.substr(0, star));
  }
  print_message(fmt::format("the * in {} was taken literally; {}", quote(prefix), advice));
}

}  // namespace stillcached::client
