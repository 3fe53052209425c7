#include "server/config/stray_words.h"

#include <algorithm>
#include <array>
#include <cctype>
#include <filesystem>
#include <numeric>
#include <string_view>

#include <fmt/format.h>

#include "server/config/sizes.h"
#include "server/config/usage_error.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

using Text = std::string_view;

/// Compose files written for memcached's image start their command with the program's name.
bool is_memcached(Text word) { return word == "memcached" || word.ends_with("/memcached"); }

/// Whether `word` is a shell redirection, such as `>>`, `2>&1` or `&>/dev/null`.
bool is_redirection(Text word) {
  const std::size_t arrow = word.find_first_not_of("0123456789&");
  return arrow != Text::npos && (word[arrow] == '>' || word[arrow] == '<');
}

/// Whether a shell would end the command at `word`, so that later words are not meant for the
/// server.
bool ends_the_command(Text word) {
  return word.find_first_of("#|;&") == 0 && !is_redirection(word);
}

/// Counts the letters that must be added, dropped, changed, or swapped with a neighbour.
std::size_t edit_distance(Text from, Text to) {
  std::vector<std::vector<std::size_t>> costs(from.size() + 1,
                                              std::vector<std::size_t>(to.size() + 1));
  std::iota(costs[0].begin(), costs[0].end(), 0);
  for (std::size_t row = 1; row <= from.size(); ++row) {
    costs[row][0] = row;
    for (std::size_t column = 1; column <= to.size(); ++column) {
      std::size_t& cost = costs[row][column];
      cost = std::min({costs[row - 1][column] + 1, costs[row][column - 1] + 1,
                       costs[row - 1][column - 1] + (from[row - 1] == to[column - 1] ? 0 : 1)});
      if (row > 1 && column > 1 && from[row - 1] == to[column - 2] &&
          from[row - 2] == to[column - 1]) {
        cost = std::min(cost, costs[row - 2][column - 2] + 1);
      }
    }
  }
  return costs.back().back();
}

bool resembles_a_command(std::string word) {
  constexpr auto kCommands = std::to_array<Text>({"info", "check", "repair", "help", "version"});
  std::ranges::transform(word, word.begin(),
                         [](unsigned char letter) { return std::tolower(letter); });
  return std::ranges::any_of(kCommands,
                             [&](Text command) { return edit_distance(word, command) <= 1; });
}

bool resembles_a_pool(const std::string& word) {
  std::error_code ignored;
  return word.find('/') != Text::npos || word.find("pool") != Text::npos || word.ends_with(".db") ||
         word.ends_with(".dat") || word.ends_with(".cache") ||
         std::filesystem::is_regular_file(word, ignored);
}

void refuse_if_harmful(const std::string& word, bool is_first_argument) {
  if (word.starts_with('-') && word != "-")
    throw UsageError(fmt::format("there is no flag {}; see --help", word));
  if (is_size_unit(word)) {
    throw UsageError(
        fmt::format("a unit is not expected: {} follows no bare size; see --help", word));
  }
  if (resembles_a_command(word) || (is_first_argument && !resembles_a_pool(word))) {
    throw UsageError(fmt::format(
        "'{}' is no flag, and the commands info and check must come first; see --help", word));
  }
  if (resembles_a_pool(word)) {
    throw UsageError(fmt::format("'{0}' belongs to no flag; if it is the pool, give -e {0}", word));
  }
}

}  // namespace

std::optional<std::string> judge_stray_words(const std::vector<std::string>& words,
                                             const std::string& first_argument) {
  std::vector<std::string> ignored;
  bool has_shell_syntax = false;
  bool is_after_the_command = false;
  bool is_target = false;
  for (const std::string& word : words) {
    // An empty variable in quotes leaves an empty word.
    if (trimmed(word).empty() || word == "--" || (is_memcached(word) && !is_target)) continue;
    is_after_the_command |= ends_the_command(word);
    if (is_after_the_command || is_target || is_redirection(word)) {
      has_shell_syntax = true;
    } else {
      refuse_if_harmful(word, word == first_argument);
    }
    is_target = is_redirection(word) && word.find_last_of("<>") == word.size() - 1;
    ignored.push_back(word);
  }
  if (ignored.empty()) return std::nullopt;
  return fmt::format("these words belong to no flag, and are ignored: {}{}",
                     fmt::join(ignored, " "),
                     has_shell_syntax ? "; they are for a shell, and none has read them" : "");
}

}  // namespace stillcached
