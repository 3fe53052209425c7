#include "client/base/escape.h"

#include <algorithm>
#include <cwchar>
#include <cwctype>

#include <fmt/core.h>

namespace stillcached::client {
namespace {

bool is_visible(wchar_t character) {
  const auto is_in = [character](wchar_t first, wchar_t last) {
    return character >= first && character <= last;
  };
  const bool is_formatting = character == 0x61c || is_in(0x200b, 0x200f) || is_in(0x2028, 0x202e) ||
                             is_in(0x2060, 0x206f) || character == 0xfeff;
  return std::iswprint(character) != 0 && !is_formatting;
}

/// The length of the character that `bytes` start with, or zero if that must be escaped.
std::size_t visible_length(std::string_view bytes) {
  if (static_cast<unsigned char>(bytes[0]) < 0x80)
    return bytes[0] >= ' ' && bytes[0] <= '~' ? 1 : 0;
  std::mbstate_t state{};
  wchar_t character = 0;
  const std::size_t length = std::mbrtowc(&character, bytes.data(), bytes.size(), &state);
  return length <= bytes.size() && is_visible(character) ? length : 0;
}

bool is_ordinary(std::string_view bytes) {
  if (bytes.empty() || bytes.starts_with('"') || bytes.starts_with('\'') ||
      bytes.starts_with(' ') || bytes.ends_with(' ')) {
    return false;
  }
  while (!bytes.empty()) {
    const std::size_t length = visible_length(bytes);
    if (length == 0) return false;
    bytes.remove_prefix(length);
  }
  return true;
}

/// Moves `position` forward, out of the middle of a UTF-8 character.
std::size_t next_character_start(std::string_view bytes, std::size_t position) {
  const std::size_t end = std::min(position + 3, bytes.size());
  while (position < end && (static_cast<unsigned char>(bytes[position]) & 0xc0) == 0x80) ++position;
  return position;
}

}  // namespace

std::string quote(std::string_view bytes, std::size_t max_bytes) {
  std::string text = "\"";
  for (std::string_view rest = bytes.substr(0, max_bytes); !rest.empty();) {
    const char byte = rest.front();
    const std::size_t length = visible_length(rest);
    if (byte == '"' || byte == '\\') {
      text += {'\\', byte};
    } else if (byte == '\r' || byte == '\n') {
      text += byte == '\r' ? "\\r" : "\\n";
    } else if (length > 0) {
      text += rest.substr(0, length);
    } else {
      text += fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
    }
    rest.remove_prefix(length > 0 ? length : 1);
  }
  return text + (bytes.size() > max_bytes ? "\"..." : "\"");
}

std::string as_text(std::string_view bytes) {
  return is_ordinary(bytes) ? std::string(bytes) : quote(bytes, bytes.size());
}

std::string as_word(std::string_view bytes) {
  return bytes.find(' ') == std::string_view::npos ? as_text(bytes) : quote(bytes, bytes.size());
}

std::size_t columns_of(std::string_view text) {
  std::size_t columns = 0;
  while (!text.empty()) {
    std::mbstate_t state{};
    wchar_t character = 0;
    const std::size_t length = std::mbrtowc(&character, text.data(), text.size(), &state);
    const bool is_valid = length > 0 && length <= text.size();
    columns += is_valid ? std::max(wcwidth(character), 0) : 1;
    text.remove_prefix(is_valid ? length : 1);
  }
  return columns;
}

std::string as_short_word(std::string_view bytes, std::size_t columns) {
  std::string word = as_word(bytes);
  // Both ends are kept, because keys tend to have their kind at one and their id at the other.
  for (std::size_t kept = std::min(bytes.size(), 2 * columns);
       columns_of(word) > columns && kept-- > 0;) {
    const std::size_t head_end = next_character_start(bytes, (kept + 1) / 2);
    const std::size_t tail_start = next_character_start(bytes, bytes.size() - kept / 2);
    word = as_word(fmt::format("{}...{}", bytes.substr(0, head_end), bytes.substr(tail_start)));
  }
  return word;
}

std::string as_json_string(std::string_view bytes) {
  std::string text = "\"";
  for (const char byte : bytes) {
    if (byte >= ' ' && byte <= '~' && byte != '"' && byte != '\\') {
      text += byte;
    } else {
      text += fmt::format("\\u{:04x}", static_cast<unsigned char>(byte));
    }
  }
  return text + '"';
}

}  // namespace stillcached::client
