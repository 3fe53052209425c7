#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "protocol/byte_buffer.h"

namespace stillcached::client {

/// Takes lines and blocks off a stream. It buffers what it is asked for and one read more, and
/// grows only as bytes arrive. A view is good until the next call.
class Reader {
 public:
  virtual ~Reader() = default;

  /// With its '\n'; without one if the stream ends first, or `max_bytes` are reached.
  std::string_view read_line(std::size_t max_bytes);

  /// Fewer only if the stream ends first.
  std::string_view read(std::size_t bytes);

  /// How many bytes have been returned.
  std::uint64_t position() const { return position_; }

 protected:
  /// Waits for some bytes, and returns their number; or zero at the end.
  virtual std::size_t fill(std::span<char> buffer) = 0;

 private:
  bool read_more();

  protocol::ByteBuffer buffer_;
  std::uint64_t position_ = 0;
};

}  // namespace stillcached::client
