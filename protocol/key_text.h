/// A key may hold any byte. These are the ways to write one as a word of text.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "protocol/request.h"

namespace stillcached::protocol {

/// Whether `bytes` has no space and no control character. Other bytes beyond ASCII count as
/// printable.
bool is_printable_word(std::string_view bytes);

/// Encodes as in a URI: every byte except letters, digits and `-._~` becomes %XX.
std::string percent_encoded(std::string_view bytes);

/// Decodes a key in which any byte may be, and every % must be, written as %XX. Returns nothing if
/// `word` is malformed, or the key is empty or too long.
std::optional<std::string> decode_percent_key(std::string_view word);

/// Encodes only spaces and control characters as %XX, so that ordinary keys appear unchanged.
std::string as_printable_word(std::string_view bytes);

/// Like `as_printable_word`, but `decode_percent_key` can undo it, and the result is ASCII without
/// quotes or backslashes.
std::string as_decodable_word(std::string_view bytes);

std::string base64_encoded(std::string_view bytes);

/// Decodes a key from padded base64 into `buffer`, and returns a view of it. Returns nothing if
/// `word` is malformed, or the key is empty or too long.
std::optional<std::string_view> decode_base64_key(std::string_view word, KeyBuffer& buffer);

}  // namespace stillcached::protocol
