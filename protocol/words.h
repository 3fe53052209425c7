/// The words and numbers of a command line.
#pragma once

#include <algorithm>
#include <charconv>
#include <concepts>
#include <cstdint>
#include <optional>
#include <string_view>

#include "protocol/short_text.h"

namespace stillcached::protocol {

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

/// Of the data block that follows a line.
using DataLength = std::int32_t;
inline constexpr DataLength kNoData = -1;

/// Splits at runs of spaces. Every other byte, a tab included, belongs to a word.
class Words {
 public:
  explicit Words(std::string_view line) : rest_(line) {}

  /// Empty once none is left.
  std::string_view next() {
    skip_spaces();
    const std::string_view word = rest_.substr(0, bytes_before(' ', rest_));
    rest_.remove_prefix(word.size());
    return word;
  }

  /// Takes the next word as parse_signed_word does. It returns no optional, because GCC copies
  /// those in a way that stalls the processor.
  template <typename T>
  [[nodiscard]] bool take_number(T& number) {
    // Most are a few digits, which fit any T and need one pass.
    constexpr std::size_t kSafeDigits = 9;
    skip_spaces();
    const std::size_t limit = std::min(rest_.size(), kSafeDigits);
    std::size_t digits = 0;
    number = 0;
    for (; digits < limit && rest_[digits] >= '0' && rest_[digits] <= '9'; ++digits) {
      number = number * 10 + (rest_[digits] - '0');
    }
    const bool is_whole = digits > 0 && (digits == rest_.size() || rest_[digits] == ' ');
    if (is_whole) {
      rest_.remove_prefix(digits);
      return true;
    }
    const std::optional<T> parsed = parse_signed_word<T>(next());
    number = parsed.value_or(0);
    return parsed.has_value();
  }

  /// The next word as the length of a data block, which with its line end must fit 31 bits.
  DataLength take_length() {
    DataLength length = 0;
    return take_number(length) && length >= 0 && length <= INT32_MAX - 2 ? length : kNoData;
  }

  void skip_spaces() {
    while (rest_.starts_with(' ')) rest_.remove_prefix(1);
  }

  /// The last of the words that are left.
  std::string_view last() const {
    if (rest_.empty()) return rest_;
    const std::string_view trimmed = rest_.substr(0, rest_.find_last_not_of(' ') + 1);
    return trimmed.substr(trimmed.rfind(' ') + 1);
  }

  std::string_view rest() const { return rest_; }

 private:
  std::string_view rest_;
};

}  // namespace stillcached::protocol
