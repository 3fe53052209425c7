#pragma once

#include <charconv>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "protocol/byte_buffer.h"

namespace stillcached::protocol {

inline constexpr std::size_t kMaxDigits = 20;

/// Fills room that was reserved at once, so that no part has to check for it.
class Writer {
 public:
  Writer(ByteBuffer& output, std::size_t most_bytes)
      : output_(output), start_(output.room(most_bytes).data()), next_(start_) {}
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer() { output_.commit(next_ - start_); }

  Writer& operator<<(std::string_view text) {
    next_ += text.copy(next_, text.size());
    return *this;
  }
  Writer& operator<<(std::span<const std::string_view> parts) {
    for (const std::string_view part : parts) *this << part;
    return *this;
  }
  Writer& operator<<(std::uint64_t number) {
    next_ = std::to_chars(next_, next_ + kMaxDigits, number).ptr;
    return *this;
  }

  template <typename Unsigned>
  Writer& big_endian(Unsigned number) {
    for (std::size_t byte = sizeof(number); byte-- > 0;) {
      *next_++ = static_cast<char>(number >> (8 * byte));
    }
    return *this;
  }

 private:
  ByteBuffer& output_;
  char* start_;
  char* next_;
};

}  // namespace stillcached::protocol
