#pragma once

#include <cstddef>

#include "core/pending_write.h"
#include "protocol/byte_buffer.h"
#include "protocol/text_encoder.h"
#include "protocol/text_parser.h"

namespace stillcached {

/// A connection without its socket: the bytes in and out, and how far its requests have got.
struct Conversation {
  /// What it takes for the conversation to go on, once its output is sent.
  enum class Need {
    input,
    turn,   ///< it has used its share of the last one
    space,  ///< a write waits for the cleaner or a rehash thread
    close,
  };

  explicit Conversation(std::size_t max_value_bytes) : parser(max_value_bytes) {}

  protocol::ByteBuffer input;
  protocol::ByteBuffer output;
  protocol::TextParser parser;
  protocol::TextEncoder encoder;
  PendingWrite pending;
  Need need = Need::input;
  std::size_t missing_bytes = 0;  ///< of the request that `input` ends in, if known

  // Only the pipeline uses these, and only during a turn.
  std::size_t parsed_bytes = 0;
  bool is_halted = false;
};

}  // namespace stillcached
