#include "client/commands/arguments.h"

#include <getopt.h>

#include <algorithm>

namespace stillcached::client {
namespace {

/// What getopt returns for options[0]; above every letter.
constexpr int kFirstOptionCode = 256;
constexpr int kOperandCode = 1;

bool is_negative_number(std::string_view word) {
  return word.size() > 1 && word[0] == '-' && word[1] >= '0' && word[1] <= '9';
}

/// The options as getopt wants them.
struct OptionTable {
  OptionTable(std::span<const Option> options, bool stops_at_operand)
      : letters(stops_at_operand ? "+:" : "-:") {
    for (const Option& given : options) {
      const bool has_value = !given.placeholder.empty();
      names.push_back({given.name, has_value ? required_argument : no_argument, nullptr,
                       kFirstOptionCode + static_cast<int>(names.size())});
      if (given.letter != 0) letters += std::string(1, given.letter) + (has_value ? ":" : "");
    }
    names.emplace_back();
  }

  std::string letters;
  std::vector<option> names;
};

std::invalid_argument unknown_option(std::string_view word) {
  // The rest may be a password.
  const std::string_view name = word.substr(0, word.starts_with("--") ? word.find('=') : 2);
  return std::invalid_argument(
      fmt::format("there is no option {}; put -- before a key or value like that", quote(name)));
}

}  // namespace

void Arguments::parse(std::span<const std::string> words, std::span<const Option> options,
                      bool stops_at_operand) {
  // getopt only tells what each word is. The bytes come from `words`, where a NUL ends nothing.
  std::vector<std::string> copies(1);
  for (const std::string& word : words) copies.push_back(is_negative_number(word) ? "0" : word);
  std::vector<char*> pointers(copies.size() + 1);
  std::ranges::transform(copies, pointers.begin(), [](std::string& copy) { return copy.data(); });
  const OptionTable table(options, stops_at_operand);

  optind = 0;
  while (true) {
    const std::size_t position = std::max(optind, 1) - 1;
    const int code = getopt_long(static_cast<int>(copies.size()), pointers.data(),
                                 table.letters.c_str(), table.names.data(), nullptr);
    if (code == -1) break;
    const std::string& word = words[position];
    if (code == kOperandCode) {
      operands.push_back(word);
      continue;
    }
    if (code == ':') throw std::invalid_argument(fmt::format("{} needs a value", as_word(word)));
    if (code == '?') throw unknown_option(word);
    const Option& found = code >= kFirstOptionCode
                              ? options[code - kFirstOptionCode]
                              : *std::ranges::find(options, code, &Option::letter);
    // getopt takes abbreviations, which a later option could make ambiguous.
    if (code >= kFirstOptionCode && word.substr(2, word.find('=') - 2) != found.name) {
      throw unknown_option(word);
    }
    const bool is_own_word = optarg == pointers[position + 2];
    values_[found.name] = optarg == nullptr ? "" : (is_own_word ? words[position + 1] : optarg);
  }
  operands.insert(operands.end(), words.begin() + optind - 1, words.end());
}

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
