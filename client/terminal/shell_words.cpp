#include "client/terminal/shell_words.h"

#include <algorithm>
#include <stdexcept>

#include "protocol/words.h"

namespace stillcached::client {
namespace {

constexpr std::string_view kBlanks = " \t\r\n";

/// `rest` starts after the backslash.
char take_escape(std::string_view& rest) {
  constexpr std::string_view kLetters = "\\\"nrt";
  constexpr std::string_view kMeanings = "\\\"\n\r\t";
  if (const std::size_t known = kLetters.find(rest.substr(0, 1));
      !rest.empty() && known != std::string_view::npos) {
    rest.remove_prefix(1);
    return kMeanings[known];
  }
  const auto byte = rest.starts_with('x') && rest.size() >= 3
                        ? protocol::parse_number<unsigned char>(rest.substr(1, 2), 16)
                        : std::nullopt;
  if (!byte) throw std::invalid_argument(R"(the escapes are \\, \", \n, \r, \t and \xNN)");
  rest.remove_prefix(3);
  return static_cast<char>(*byte);
}

std::string take_quoted(std::string_view& rest) {
  const char mark = rest.front();
  std::string word;
  for (rest.remove_prefix(1); !rest.starts_with(mark);) {
    if (rest.empty()) throw std::invalid_argument("a quote is not closed");
    const char byte = rest.front();
    rest.remove_prefix(1);
    word += byte == '\\' && mark == '"' ? take_escape(rest) : byte;
  }
  rest.remove_prefix(1);
  if (!rest.empty() && kBlanks.find(rest.front()) == std::string_view::npos) {
    throw std::invalid_argument("a closing quote must be followed by a blank");
  }
  return word;
}

}  // namespace

std::vector<std::string> split_shell_words(std::string_view line) {
  std::vector<std::string> words;
  while (true) {
    line.remove_prefix(std::min(line.find_first_not_of(kBlanks), line.size()));
    if (line.empty()) return words;
    if (line.starts_with('"') || line.starts_with('\'')) {
      words.push_back(take_quoted(line));
    } else {
      line.remove_prefix(words.emplace_back(line.substr(0, line.find_first_of(kBlanks))).size());
    }
  }
}

}  // namespace stillcached::client
