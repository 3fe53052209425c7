/// Options and operands. A mistake in what the user typed is thrown as std::invalid_argument, which
/// becomes exit status 64.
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

/// Describes one option, for the parser, the help text and the prompt's completion.
struct Option {
  const char* name;
  std::string_view placeholder;  ///< empty for a switch
  std::string help;
  char letter = 0;

  bool takes_value() const { return !placeholder.empty(); }
};

/// Parses a number and checks its range. `name` appears in the error message.
template <typename Number>
Number parse_in_range(std::string_view name, std::string_view text, Number lowest, Number highest) {
  const std::optional<Number> number = protocol::parse_number<Number>(text);
  if (number && *number >= lowest && *number <= highest) return *number;
  throw std::invalid_argument(
      fmt::format("{} takes a number from {} to {}, not {}", name, lowest, highest, quote(text)));
}

/// Holds the options and operands of one command, whether they came from the shell or from a line
/// of the prompt. Each command receives one.
///
/// An operand may be any bytes. It may start with a dash if it follows `--` or is a negative
/// number. Long options must be spelled in full, so that a new option cannot make an existing
/// command line ambiguous.
class Arguments {
 public:
  /// Adds `words` to what earlier calls have parsed. With `stops_at_operand`, the first operand and
  /// all words after it are taken as operands; `main` finds the command's name that way.
  void parse(std::span<const std::string> words, std::span<const Option> options,
             bool stops_at_operand = false);

  bool has(std::string_view option) const { return values_.contains(option); }
  /// If the option was given several times, returns the last value.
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

/// Returns the help text of `options`, one line for each.
std::string describe_options(std::span<const Option> options);

}  // namespace stillcached::client
