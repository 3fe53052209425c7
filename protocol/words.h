/// Splits a protocol line into words, and parses numbers.
#pragma once

#include <algorithm>
#include <charconv>
#include <concepts>
#include <cstdint>
#include <optional>
#include <string_view>

#include "protocol/short_text.h"

namespace stillcached::protocol {

/// Parses all of `word` as a number in the range of T. It is decimal unless `base` is given, which
/// only integer types allow.
template <typename T>
std::optional<T> parse_number(std::string_view word, std::same_as<int> auto... base) {
  T number{};
  const char* end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(std::to_address(word.begin()), end, number, base...);
  return error == std::errc() && stop == end ? std::optional(number) : std::nullopt;
}

/// Like parse_number, but also accepts a plus sign. For fields that memcached parses with strtol.
template <typename T>
std::optional<T> parse_signed_word(std::string_view word) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  return parse_number<T>(word);
}

/// The length of the data block that follows a command line, or kNoData.
using DataLength = std::int32_t;
inline constexpr DataLength kNoData = -1;

/// Splits a line into words at runs of spaces. Every other byte, even a tab, is part of a word.
class Words {
 public:
  explicit Words(std::string_view line) : rest_(line) {}

  /// Takes the next word. Returns an empty view once none is left.
  std::string_view next() {
    skip_spaces();
    const std::string_view word = rest_.substr(0, bytes_before(' ', rest_));
    rest_.remove_prefix(word.size());
    return word;
  }

  /// Takes the next word and parses it as parse_signed_word does. Returns whether it was a number.
  /// It does not return an optional, because GCC copies those in a way that stalls the processor.
  template <typename T>
  [[nodiscard]] bool take_number(T& number) {
    // Fast path: most numbers have only a few digits, which fit any T and need only one pass.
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

  /// Takes the next word as the length of a data block, or returns kNoData. The length, plus two
  /// for the block's line end, must fit in 31 bits.
  DataLength take_length() {
    DataLength length = 0;
    return take_number(length) && length >= 0 && length <= INT32_MAX - 2 ? length : kNoData;
  }

  void skip_spaces() {
    while (rest_.starts_with(' ')) rest_.remove_prefix(1);
  }

  /// Returns the last of the remaining words, without taking it.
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
