/// A key may hold any byte. These are the ways to write one as a word of text.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "protocol/request.h"

namespace stillcached::protocol {

/// Whether it has no space and no control character. Bytes beyond ASCII count as printable.
bool is_printable_word(std::string_view bytes);

/// As in a URI: all but letters, digits and `-._~` becomes %XX.
std::string percent_encoded(std::string_view bytes);

/// Nothing unless `word` is a key in which any byte, and every %, is written as %XX.
std::optional<std::string> decode_percent_key(std::string_view word);

/// Only what is not printable becomes %XX, so that ordinary keys can be used as they are read.
std::string as_printable_word(std::string_view bytes);

std::string base64_encoded(std::string_view bytes);

/// Nothing unless `word` is padded base64 for a key. The result lies in `buffer`.
std::optional<std::string_view> decode_base64_key(std::string_view word, KeyBuffer& buffer);

}  // namespace stillcached::protocol
