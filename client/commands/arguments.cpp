#include "client/commands/arguments.h"

namespace stillcached::client {

std::optional<std::string> Arguments::value(std::string_view option) const {
  const auto found = values_.find(option);
  return found != values_.end() ? std::optional(found->second) : std::nullopt;
}

std::string describe_options(std::span<const Option> options) {
  std::string text;
  for (const Option& given : options) {
    const std::string letter = given.letter != 0 ? fmt::format("-{}, ", given.letter) : "";
    text += fmt::format(
        "  {:26}{}\n", fmt::format("{}--{} {}", letter, given.name, given.placeholder), given.help);
  }
  return text;
}

}  // namespace stillcached::client
