/// Faults in what the user has typed are std::invalid_argument.
#pragma once

#include <map>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include <fmt/core.h>

#include "client/base/escape.h"
#include "protocol/words.h"

namespace stillcached::client {

struct Option {
  const char* name;
  std::string_view placeholder;  ///< empty for a switch
  std::string help;
  char letter = 0;

  bool takes_value() const { return !placeholder.empty(); }
};

/// `name` is for the message.
template <typename Number>
Number parse_in_range(std::string_view name, std::string_view text, Number lowest, Number highest) {
  const std::optional<Number> number = protocol::parse_number<Number>(text);
  if (number && *number >= lowest && *number <= highest) return *number;
  throw std::invalid_argument(
      fmt::format("{} takes a number from {} to {}, not {}", name, lowest, highest, quote(text)));
}

/// The words of a command line, sorted into options and operands. An operand is any bytes; after
/// `--`, or if it is a negative number, it may start with a dash.
class Arguments {
 public:
  /// The first operand and all after it are left as operands if `stops_at_operand`.
  void parse(std::span<const std::string> words, std::span<const Option> options,
             bool stops_at_operand = false);

  bool has(std::string_view option) const { return values_.contains(option); }
  /// The last that was given.
  std::optional<std::string> value(std::string_view option) const;

  /// Leaves `target` alone unless the option was given.
  template <typename Number, typename Target>
  void read_number(std::string_view option, Target& target, Number lowest, Number highest) const {
    const std::optional<std::string> text = value(option);
    if (text) target = parse_in_range(fmt::format("--{}", option), *text, lowest, highest);
  }

  std::vector<std::string> operands;

 private:
  std::map<std::string, std::string, std::less<>> values_;
};

/// A line for each, as in a help text.
std::string describe_options(std::span<const Option> options);

}  // namespace stillcached::client
