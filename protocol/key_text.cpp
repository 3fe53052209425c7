#include "protocol/key_text.h"

#include <openssl/evp.h>

#include <algorithm>
#include <utility>

#include "protocol/words.h"

namespace stillcached::protocol {
namespace {

bool is_unreserved(char byte) {
  return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') ||
         (byte >= '0' && byte <= '9') || byte == '-' || byte == '.' || byte == '_' || byte == '~';
}

/// Whether the byte at `position` is the second UTF-8 byte of a C1 control character (U+0080 to
/// U+009F). Some terminals obey those like an escape sequence.
bool ends_c1_control(std::string_view bytes, std::size_t position) {
  return position > 0 && position < bytes.size() && bytes[position - 1] == '\xc2' &&
         (static_cast<unsigned char>(bytes[position]) & 0xe0) == 0x80;
}

bool is_control_or_space(std::string_view bytes, std::size_t position) {
  const auto code = static_cast<unsigned char>(bytes[position]);
  return code <= ' ' || code == 0x7f || ends_c1_control(bytes, position) ||
         ends_c1_control(bytes, position + 1);
}

bool is_reserved(std::string_view bytes, std::size_t position) {
  return !is_unreserved(bytes[position]);
}

bool is_beyond_plain_ascii(std::string_view bytes, std::size_t position) {
  const auto code = static_cast<unsigned char>(bytes[position]);
  return code <= ' ' || code >= 0x7f || code == '%' || code == '"' || code == '\'' || code == '\\';
}

std::string escaped(std::string_view bytes, bool (*needs_escape)(std::string_view, std::size_t)) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  std::string text;
  text.reserve(bytes.size());
  for (std::size_t position = 0; position < bytes.size(); ++position) {
    const auto code = static_cast<unsigned char>(bytes[position]);
    if (needs_escape(bytes, position)) {
      text += {'%', kDigits[code / 16], kDigits[code % 16]};
    } else {
      text += bytes[position];
    }
  }
  return text;
}

}  // namespace

bool is_printable_word(std::string_view bytes) {
  for (std::size_t position = 0; position < bytes.size(); ++position) {
    if (is_control_or_space(bytes, position)) return false;
  }
  return true;
}

std::string percent_encoded(std::string_view bytes) { return escaped(bytes, is_reserved); }

std::optional<std::string> decode_percent_key(std::string_view word) {
  std::string key;
  while (!word.empty() && key.size() < kMaxKeyBytes) {
    const bool is_escape = word.front() == '%';
    if (is_escape && word.size() < 3) return std::nullopt;
    const auto byte = is_escape ? parse_number<unsigned char>(word.substr(1, 2), 16)
                                : static_cast<unsigned char>(word.front());
    if (!byte) return std::nullopt;
    key += static_cast<char>(*byte);
    word.remove_prefix(is_escape ? 3 : 1);
  }
  return word.empty() && !key.empty() ? std::optional(std::move(key)) : std::nullopt;
}

std::string as_printable_word(std::string_view bytes) {
  return escaped(bytes, is_control_or_space);
}

std::string as_decodable_word(std::string_view bytes) {
  return escaped(bytes, is_beyond_plain_ascii);
}

std::string base64_encoded(std::string_view bytes) {
  // OpenSSL also writes the terminator, which a string has room for.
  std::string text((bytes.size() + 2) / 3 * 4, '\0');
  EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                  reinterpret_cast<const unsigned char*>(bytes.data()),
                  static_cast<int>(bytes.size()));
  return text;
}

std::optional<std::string_view> decode_base64_key(std::string_view word, KeyBuffer& buffer) {
  // Padding is checked here, because OpenSSL accepts it anywhere and decodes it as zeroes.
  const std::size_t digits = std::min(word.find('='), word.size());
  const std::size_t padding = word.size() - digits;
  const std::size_t padded_bytes = word.size() / 4 * 3;
  if (word.empty() || word.size() % 4 != 0 || padding > 2 ||
      padded_bytes - padding > kMaxKeyBytes ||
      word.find_first_not_of('=', digits) != std::string_view::npos) {
    return std::nullopt;
  }
  const int decoded = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(buffer.data()),
                                      reinterpret_cast<const unsigned char*>(word.data()),
                                      static_cast<int>(word.size()));
  if (std::cmp_not_equal(decoded, padded_bytes)) return std::nullopt;
  return std::string_view(buffer.data(), padded_bytes - padding);
}

}  // namespace stillcached::protocol
