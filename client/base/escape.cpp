#include "client/base/escape.h"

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
