/// Untrusted bytes as text that does nothing to a terminal. A character stays only if the locale
/// (LC_CTYPE) says that it is printable, and it neither hides nor changes the direction of writing.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace stillcached::client {

inline constexpr std::size_t kMaxQuotedBytes = 80;

/// Between double quotes, with \\, \", \r, \n and \xNN. For a message: whatever follows the first
/// `max_bytes` becomes "...".
std::string quote(std::string_view bytes, std::size_t max_bytes = kMaxQuotedBytes);

/// The bytes themselves if they are ordinary text, and otherwise all of them quoted.
std::string as_text(std::string_view bytes);

/// The same, but also quoted if there is a blank; so the prompt reads it back as one word.
std::string as_word(std::string_view bytes);

/// In ASCII. Each byte is the code point of its number, as in Latin-1.
std::string as_json_string(std::string_view bytes);

}  // namespace stillcached::client
