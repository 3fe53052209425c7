#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "protocol/byte_buffer.h"

namespace stillcached::client {

/// Reads lines and blocks of bytes from a stream. It is the base class of InputFile and Channel,
/// which supply the bytes.
///
/// The buffer holds what was asked for plus one read, and grows only as bytes arrive, so a false
/// length cannot exhaust memory. A returned view is valid until the next call.
class Reader {
 public:
  virtual ~Reader() = default;

  /// Returns a line with its '\n'. That is missing if the stream ends first or the line reaches
  /// `max_bytes`.
  std::string_view read_line(std::size_t max_bytes);

  /// Returns fewer than `bytes` only if the stream ends first.
  std::string_view read(std::size_t bytes);

  /// How many bytes have been returned.
  std::uint64_t position() const { return position_; }

 protected:
  /// Blocks until it can read something. Returns the number of bytes, or zero at the end of the
  /// stream.
  virtual std::size_t fill(std::span<char> buffer) = 0;

 private:
  bool read_more();

  protocol::ByteBuffer buffer_;
  std::uint64_t position_ = 0;
};

}  // namespace stillcached::client
