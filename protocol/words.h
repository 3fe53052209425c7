/// The words and numbers of a command line.
#pragma once

#include <algorithm>
#include <charconv>
#include <concepts>
#include <cstdint>
#include <optional>
#include <string_view>

namespace stillcached::protocol {

/// Splits at runs of spaces. Every other byte, a tab included, belongs to a word.
class Words {
 public:
  explicit Words(std::string_view line) : rest_(line) {}

  /// Empty once none is left.
  std::string_view next() {
    while (rest_.starts_with(' ')) rest_.remove_prefix(1);
    const std::string_view word = rest_.substr(0, rest_.find(' '));
    rest_.remove_prefix(word.size());
    return word;
  }

  /// The last of the words that are left.
  std::string_view last() const {
    const std::string_view trimmed = rest_.substr(0, rest_.find_last_not_of(' ') + 1);
    return trimmed.substr(trimmed.rfind(' ') + 1);
  }

  std::string_view rest() const { return rest_; }

 private:
  std::string_view rest_;
};

/// A whole word as a number in the range of T; decimal, unless an integer is given a base.
template <typename T>
std::optional<T> parse_number(std::string_view word, std::same_as<int> auto... base) {
  T number{};
  const char* end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(std::to_address(word.begin()), end, number, base...);
  return error == std::errc() && stop == end ? std::optional(number) : std::nullopt;
}

/// The same where memcached uses strtol, which also takes a plus sign.
template <typename T>
std::optional<T> parse_signed_word(std::string_view word) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  return parse_number<T>(word);
}

/// The length of a data block, which with its line end must fit 31 bits.
inline std::optional<std::size_t> parse_length(std::string_view word) {
  const auto length = parse_signed_word<std::int32_t>(word);
  if (!length || *length < 0 || *length > INT32_MAX - 2) return std::nullopt;
  return static_cast<std::size_t>(*length);
}

}  // namespace stillcached::protocol
