/// Parses a server's replies in the text protocol: bytes in, one reply and a count out.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace stillcached::client {

/// One reply, or one item of the reply to a get. The views point into the parsed bytes.
struct TextReply {
  /// The limit on a line, including its ending. memcached's longest VALUE line has about 300 bytes.
  static constexpr std::size_t kMaxLineBytes = 1024;

  enum class Type {
    incomplete,  ///< more bytes are needed
    value,       ///< one item of a get
    end,
    stored,
    other_line,  ///< such as an error
    oversized,   ///< an item whose value is longer than the caller accepts
    malformed,
  };

  Type type = Type::incomplete;
  /// How much input the reply took. Parsing cannot continue after `oversized` or `malformed`.
  std::size_t bytes = 0;
  std::string_view key{};
  std::uint32_t flags = 0;
  std::string_view value{};
};

/// The smallest input buffer that is sure to hold one whole reply.
constexpr std::size_t max_text_reply_bytes(std::size_t max_value_bytes) {
  return TextReply::kMaxLineBytes + max_value_bytes + 2;
}

/// The first reply in `input`. Keeps no state: after `incomplete`, pass the same bytes and more.
TextReply parse_text_reply(std::string_view input, std::size_t max_value_bytes);

}  // namespace stillcached::client
