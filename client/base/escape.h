/// Turns untrusted bytes, such as keys, values and a server's replies, into text that cannot
/// control a terminal. Other comments call such text "safe to show". A character is kept only if
/// the locale (LC_CTYPE) says that it is printable, and it is neither invisible nor a change of
/// writing direction.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace stillcached::client {

inline constexpr std::size_t kMaxQuotedBytes = 80;

/// Puts `bytes` between double quotes, with the escapes \\, \", \r, \n and \xNN. It is meant for
/// messages, so whatever follows the first `max_bytes` becomes "...".
std::string quote(std::string_view bytes, std::size_t max_bytes = kMaxQuotedBytes);

/// Returns `bytes` unchanged if they are ordinary text, and otherwise quotes them in full.
std::string as_text(std::string_view bytes);

/// Like as_text, but also quotes text with a space, so that the prompt reads it back as one word.
std::string as_word(std::string_view bytes);

/// How many columns of a terminal `text` takes. It must be safe to show.
std::size_t columns_of(std::string_view text);

/// Like as_word, but puts "..." in place of the middle if the word would be wider than `columns`.
std::string as_short_word(std::string_view bytes, std::size_t columns);

/// Returns a JSON string in ASCII. Each byte becomes the code point of the same number, as in
/// Latin-1.
std::string as_json_string(std::string_view bytes);

}  // namespace stillcached::client
