/// The binary protocol's packets: a header, then extras, key and value. Numbers are big-endian.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace stillcached::protocol::binary {

inline constexpr char kRequestMagic = '\x80';
inline constexpr char kResponseMagic = '\x81';
inline constexpr std::size_t kHeaderBytes = 24;

enum class Opcode : std::uint8_t {
  get = 0x00,
  set = 0x01,
  add = 0x02,
  replace = 0x03,
  remove = 0x04,
  increment = 0x05,
  decrement = 0x06,
  quit = 0x07,
  flush = 0x08,
  get_quiet = 0x09,
  no_op = 0x0a,
  version = 0x0b,
  get_key = 0x0c,
  get_key_quiet = 0x0d,
  append = 0x0e,
  prepend = 0x0f,
  stat = 0x10,
  set_quiet = 0x11,
  add_quiet = 0x12,
  replace_quiet = 0x13,
  remove_quiet = 0x14,
  increment_quiet = 0x15,
  decrement_quiet = 0x16,
  quit_quiet = 0x17,
  flush_quiet = 0x18,
  append_quiet = 0x19,
  prepend_quiet = 0x1a,
  touch = 0x1c,
  gat = 0x1d,
  gat_quiet = 0x1e,
  sasl_list = 0x20,
  sasl_auth = 0x21,
  sasl_step = 0x22,
  gat_key = 0x23,
  gat_key_quiet = 0x24,
  // stillcached's own. Their extras are 4 bytes: the stream's version, and whether it is forced.
  replicate = 0xe0,
  promote = 0xe1,
};

template <typename Unsigned>
Unsigned number_at(std::string_view bytes, std::size_t offset) {
  std::uint64_t number = 0;
#pragma GCC unroll 8
  for (std::size_t byte = 0; byte < sizeof(Unsigned); ++byte) {
    number = number << 8 | static_cast<unsigned char>(bytes[offset + byte]);
  }
  return static_cast<Unsigned>(number);
}

/// Reads the fields of a packet's header. It is a view of kHeaderBytes bytes, which it does not
/// own.
class Header {
 public:
  explicit Header(std::string_view bytes) : bytes_(bytes) {}

  Opcode opcode() const { return static_cast<Opcode>(bytes_[1]); }
  std::size_t key_bytes() const { return number_at<std::uint16_t>(bytes_, 2); }
  std::size_t extras_bytes() const { return number_at<std::uint8_t>(bytes_, 4); }
  /// Only a response has a status.
  std::uint16_t status() const { return number_at<std::uint16_t>(bytes_, 6); }
  std::size_t body_bytes() const { return number_at<std::uint32_t>(bytes_, 8); }
  std::string_view opaque() const { return bytes_.substr(12, 4); }
  std::uint64_t cas() const { return number_at<std::uint64_t>(bytes_, 16); }

 private:
  std::string_view bytes_;
};

}  // namespace stillcached::protocol::binary
