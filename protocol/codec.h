/// One connection's parser and encoder, for whichever dialects it speaks. Input may be split
/// anywhere; nothing is copied or allocated.
#pragma once

#include <cstdint>
#include <string_view>

#include "protocol/binary/encoder.h"
#include "protocol/binary/packet.h"
#include "protocol/binary/parser.h"
#include "protocol/text/encoder.h"
#include "protocol/text/meta_encoder.h"
#include "protocol/text/parser.h"

namespace stillcached::protocol {

/// Which protocol a connection speaks. `text` includes the meta commands. With `either`, the
/// connection's first byte decides, and the choice never changes.
enum class Framing : std::uint8_t { either, text, binary };

/// Turns a connection's input into Requests. A Parser is small and cheap to copy. To parse a
/// request again, keep its input and a copy of the Parser from before the request.
class Parser {
 public:
  explicit Parser(Framing framing = Framing::either, std::size_t max_value_bytes = 0)
      : framing_(framing), max_value_bytes_(static_cast<std::uint32_t>(max_value_bytes)) {}

  /// Parses at most one request from the start of `input`. The next call's input must start
  /// `consumed_bytes` further on, and must include all the bytes that this call did not consume.
  Parsed parse(std::string_view input, Request& request, KeyBuffer& key_buffer) {
    if (framing_ == Framing::either) {
      if (input.empty()) return {};
      framing_ = input.front() == binary::kRequestMagic ? Framing::binary : Framing::text;
    }
    return framing_ == Framing::text ? text_.parse(input, max_value_bytes_, request, key_buffer)
                                     : binary_.parse(input, max_value_bytes_, request);
  }

  Framing framing() const { return framing_; }

 private:
  Framing framing_;
  std::uint32_t max_value_bytes_;
  TextParser text_;
  BinaryParser binary_;
};

/// Turns a connection's Responses into bytes, each in the dialect of its request.
class Encoder {
 public:
  void encode(const Request& request, const Response& response, ByteBuffer& output) {
    switch (request.dialect) {
      case Dialect::text:
        return text_.encode(request, response, output);
      case Dialect::meta:
        return encode_meta(request, response, output);
      case Dialect::binary:
        return encode_binary(request, response, output);
    }
  }

  TextEncoder& text() { return text_; }

 private:
  TextEncoder text_;
};

}  // namespace stillcached::protocol
