/// Arguments::parse, which is the only code of the client that uses CLI11.
///
/// Keys and values are arbitrary bytes, so the client follows the POSIX and GNU conventions more
/// strictly than CLI11 does by itself. Operands are collected as CLI11's "extras", because a
/// positional option would split "[a,b]". The few words that CLI11 would still misread are escaped
/// on their way in, and every value and operand is unescaped on its way out.
#include <algorithm>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "client/commands/arguments.h"

namespace stillcached::client {
namespace {

constexpr std::string_view kEndOfOptions = "--";

/// The two escape sequences. kEscapedNothing stands for no bytes at all: it only changes how CLI11
/// reads the word that it is in.
constexpr char kEscape = '%';
constexpr std::string_view kEscapedEscape = "%%";
constexpr std::string_view kEscapedNothing = "%_";

/// A lone dash, a negative number, and a dash before a NUL byte are operands.
bool starts_like_option(std::string_view word) {
  return word.size() > 1 && word[0] == '-' && word[1] != '\0' && (word[1] < '0' || word[1] > '9');
}

/// In "--flag=", CLI11 would overlook the empty value and take the next word. It would also accept
/// a value for a switch, as in "--json=false", so such a word is made into an unknown option.
void escape_long_option(std::string& word, std::span<const Option> options) {
  const std::size_t equals = word.find('=');
  if (equals == std::string::npos) return;
  const std::string_view name = std::string_view(word).substr(2, equals - 2);
  const auto option = std::ranges::find(options, name, &Option::name);
  if (option == options.end()) return;
  word.insert(option->takes_value() ? equals + 1 : equals, kEscapedNothing);
}

/// CLI11 reads what follows a short switch as a new word, so "-q5" would yield the operand "-5",
/// and "-q-check" the option "--check". A group with an unknown letter is made unknown as a whole.
void escape_short_options(std::string& word, std::span<const Option> options) {
  for (std::size_t position = 1; position < word.size(); ++position) {
    const auto option = std::ranges::find(options, word[position], &Option::letter);
    if (word[position] == '\0' || option == options.end()) {
      word.insert(1, kEscapedNothing);
      return;
    }
    if (option->takes_value()) return;
  }
}

/// The word may turn out to be a value or an operand, even if it starts like an option.
std::string escape_word(std::string_view word, std::span<const Option> options) {
  std::string escaped;
  for (const char byte : word) {
    escaped += byte == kEscape ? kEscapedEscape : std::string_view(&byte, 1);
  }
  if (word.starts_with("--")) {
    escape_long_option(escaped, options);
  } else if (starts_like_option(word)) {
    escape_short_options(escaped, options);
  }
  return escaped;
}

std::string unescape_word(std::string_view escaped) {
  std::string word;
  for (std::size_t next = 0; (next = escaped.find(kEscape)) != std::string_view::npos;) {
    word += escaped.substr(0, next);
    if (escaped.substr(next).starts_with(kEscapedEscape)) word += kEscape;
    escaped = escaped.substr(next + kEscapedEscape.size());
  }
  word += escaped;
  return word;
}

void declare_option(CLI::App& app, const Option& option) {
  std::string names = fmt::format("--{}", option.name);
  if (option.letter != 0) names += fmt::format(",-{}", option.letter);
  if (option.takes_value()) {
    app.add_option(names)->take_last();
  } else {
    app.add_flag(names);
  }
}

std::invalid_argument unknown_option(std::string_view word) {
  // Only the name is shown, because the rest of the word may be a password.
  const std::string_view name = word.substr(0, word.starts_with("--") ? word.find('=') : 2);
  return std::invalid_argument(
      fmt::format("there is no option {}; put -- before a key or value like that", quote(name)));
}

/// `extras` are the words that CLI11 did not use, in order: operands, unknown options and "--".
/// Throws at the first unknown option.
void append_operands(const std::vector<std::string>& extras, bool stops_at_operand,
                     std::vector<std::string>& operands) {
  bool have_options_ended = false;
  for (const std::string& extra : extras) {
    std::string word = unescape_word(extra);
    if (have_options_ended || !starts_like_option(word)) {
      operands.push_back(std::move(word));
      have_options_ended |= stops_at_operand;
    } else if (word == kEndOfOptions) {
      have_options_ended = true;
    } else {
      throw unknown_option(word);
    }
  }
}

}  // namespace

void Arguments::parse(std::span<const std::string> words, std::span<const Option> options,
                      bool stops_at_operand) {
  // Most lines of a script have no option, and need not pay for setting CLI11 up.
  if (std::ranges::none_of(words, starts_like_option)) {
    operands.insert(operands.end(), words.begin(), words.end());
    return;
  }

  CLI::App app;
  app.set_help_flag();  // Removes CLI11's own, since --help is among `options`.
  app.allow_extras()->prefix_command(stops_at_operand);
  for (const Option& option : options) declare_option(app, option);

  std::vector<std::string> escaped;
  for (const std::string& word : words) escaped.push_back(escape_word(word, options));
  std::ranges::reverse(escaped);  // CLI11 takes words from the back.
  bool lacks_last_value = false;
  try {
    app.parse(std::move(escaped));
  } catch (const CLI::ArgumentMismatch&) {
    lacks_last_value = true;
  }
  // An unknown option comes earlier on the line than a missing value, so it is reported first.
  append_operands(app.remaining(), stops_at_operand, operands);
  if (lacks_last_value) {
    throw std::invalid_argument(fmt::format("{} needs a value", as_word(words.back())));
  }

  for (const Option& option : options) {
    const CLI::results_t& given = app.get_option(fmt::format("--{}", option.name))->results();
    if (given.empty()) continue;
    values_[option.name] = option.takes_value() ? unescape_word(given.back()) : "";
  }
}

}  // namespace stillcached::client
