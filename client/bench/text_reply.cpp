#include "client/bench/text_reply.h"

#include <limits>

namespace stillcached::client {
namespace {

using enum TextReply::Type;

constexpr std::string_view kValuePrefix = "VALUE ";
constexpr std::string_view kLineEnd = "\r\n";

/// Takes a space and a 32-bit number off the front of `text`.
bool take_number(std::string_view& text, std::uint32_t& number) {
  constexpr std::size_t kMaxDigits = 10;
  if (!text.starts_with(' ')) return false;
  std::uint64_t sum = 0;
  std::size_t taken = 1;
  for (; taken < text.size() && text[taken] >= '0' && text[taken] <= '9'; ++taken) {
    sum = sum * 10 + (text[taken] - '0');
  }
  text.remove_prefix(taken);
  number = static_cast<std::uint32_t>(sum);
  return taken > 1 && taken <= 1 + kMaxDigits && sum <= std::numeric_limits<std::uint32_t>::max();
}

/// `line` is the first line of `input`: VALUE <key> <flags> <bytes>, without its line end.
TextReply parse_value(std::string_view input, std::string_view line, std::size_t max_value_bytes) {
  const std::size_t value_start = line.size() + kLineEnd.size();
  line.remove_prefix(kValuePrefix.size());
  const std::string_view key = line.substr(0, line.find(' '));
  line.remove_prefix(key.size());
  std::uint32_t flags = 0;
  std::uint32_t value_bytes = 0;
  if (key.empty() || !take_number(line, flags) || !take_number(line, value_bytes) ||
      !line.empty()) {
    return {malformed};
  }
  if (value_bytes > max_value_bytes) return {.type = oversized, .key = key};

  const std::size_t value_end = value_start + value_bytes;
  if (input.size() < value_end + kLineEnd.size()) return {incomplete};
  if (input[value_end] != '\r' || input[value_end + 1] != '\n') return {malformed};
  return {value, value_end + kLineEnd.size(), key, flags, input.substr(value_start, value_bytes)};
}

}  // namespace

TextReply parse_text_reply(std::string_view input, std::size_t max_value_bytes) {
  constexpr std::string_view kEnd = "END\r\n";
  constexpr std::string_view kStored = "STORED\r\n";
  if (input.starts_with(kEnd)) return {end, kEnd.size()};
  if (input.starts_with(kStored)) return {stored, kStored.size()};

  const std::size_t newline = input.substr(0, TextReply::kMaxLineBytes).find('\n');
  if (newline == std::string_view::npos) {
    return {input.size() < TextReply::kMaxLineBytes ? incomplete : malformed};
  }
  if (newline == 0 || input[newline - 1] != '\r') return {malformed};
  const std::string_view line = input.substr(0, newline - 1);
  if (line.starts_with(kValuePrefix)) return parse_value(input, line, max_value_bytes);
  return {other_line, newline + 1};
}

}  // namespace stillcached::client
