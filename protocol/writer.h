#pragma once

#include <charconv>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "protocol/byte_buffer.h"
#include "protocol/response.h"
#include "protocol/short_text.h"

namespace stillcached::protocol {

inline constexpr std::size_t kMaxDigits = 20;

/// Appends one reply to a buffer. The constructor reserves `most_bytes`, so the individual writes
/// do not check for room and must not exceed it. The destructor commits what was written.
class Writer {
 public:
  Writer(ByteBuffer& output, std::size_t most_bytes)
      : output_(output), start_(output.room(most_bytes).data()), next_(start_) {}
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer() { output_.commit(next_ - start_); }

  [[gnu::always_inline]] Writer& operator<<(std::string_view text) {
    next_ = copy_text(text, next_);
    return *this;
  }
  Writer& operator<<(std::span<const std::string_view> parts) {
    if (parts.size() == 1) return *this << parts.front();
    for (const std::string_view part : parts) *this << part;
    return *this;
  }
  Writer& operator<<(std::uint64_t number) {
    if (number < 10) {
      *next_++ = static_cast<char>('0' + number);
    } else if (number < 100) {
      const auto tens = static_cast<unsigned>(number) / 10;
      *next_++ = static_cast<char>('0' + tens);
      *next_++ = static_cast<char>('0' + static_cast<unsigned>(number) - 10 * tens);
    } else {
      next_ = std::to_chars(next_, next_ + kMaxDigits, number).ptr;
    }
    return *this;
  }

  /// Writes the value that a get has found, or leaves a gap for it: see Response::value_gap.
  Writer& value_of(const Response& response) {
    if (response.value_gap == nullptr) return *this << response.value;
    *response.value_gap = output_.size() + (next_ - start_);
    next_ += response.value_bytes;
    return *this;
  }

  template <typename Unsigned>
  Writer& big_endian(Unsigned number) {
#pragma GCC unroll 8
    for (std::size_t byte = 1; byte <= sizeof(number); ++byte) {
      *next_++ = static_cast<char>(number >> (8 * (sizeof(number) - byte)));
    }
    return *this;
  }

 private:
  ByteBuffer& output_;
  char* start_;
  char* next_;
};

}  // namespace stillcached::protocol
