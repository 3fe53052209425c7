#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>

#include "client/bench/random.h"

namespace stillcached::client {

using KeyId = std::uint32_t;

/// Generates the load generator's keys and values, and checks those that a server returns. Both are
/// computed from the key's id alone, so nothing has to be remembered, and a run can check what
/// another has stored with the same sizes.
///
/// A key is "bench:", cut or padded with dashes to fit, and then the id in eight hexadecimal
/// digits.
class Items {
 public:
  static constexpr std::size_t kMinKeyBytes = 8;
  static constexpr std::size_t kMaxKeyBytes = 250;
  static constexpr std::size_t kMaxValueBytes = std::size_t{128} << 20;

  /// With `least_value_bytes`, which is not zero, the sizes are log-uniform up to `value_bytes`.
  Items(std::size_t key_bytes, std::size_t value_bytes,
        std::optional<std::size_t> least_value_bytes = {})
      : value_bytes_(value_bytes),
        log_size_range_(least_value_bytes ? std::log(static_cast<double>(value_bytes) /
                                                     static_cast<double>(*least_value_bytes))
                                          : 0) {
    key_prefix_.resize(key_bytes - kWordBytes, '-');
  }

  std::size_t key_bytes() const { return key_prefix_.size() + kWordBytes; }
  /// Of the largest value.
  std::size_t value_bytes() const { return value_bytes_; }
  bool has_mixed_sizes() const { return log_size_range_ > 0; }
  std::size_t value_bytes(KeyId id) const {
    if (!has_mixed_sizes()) return value_bytes_;
    const double uniform = static_cast<double>(Random(id).next() >> 11) * 0x1p-53;
    return std::llround(static_cast<double>(value_bytes_) * std::exp(-uniform * log_size_range_));
  }

  /// These return the end of what they wrote.
  char* write_key(char* out, KeyId id) const {
    return write_word(std::ranges::copy(key_prefix_, out).out, hex_digits(id));
  }
  char* write_value(char* out, KeyId id) const {
    std::uint64_t word = first_word(id);
    std::size_t left = value_bytes(id);
    for (; left >= kWordBytes; left -= kWordBytes, word += kWordStep) out = write_word(out, word);
    for (; left > 0; --left, word >>= 8) *out++ = static_cast<char>(word);
    return out;
  }

  /// Requires a key of at least kMinKeyBytes. One that write_key() did not make gets some id too.
  static KeyId id_of(std::string_view key) {
    const std::uint64_t digits = __builtin_bswap64(read_word(&key[key.size() - kWordBytes]));
    std::uint64_t id = (digits & 0x0f * kEachByte) + (digits >> 6 & kEachByte) * 9;
    id = (id | id >> 4) & 0x00ff00ff00ff00ffULL;
    id = (id | id >> 8) & 0x0000ffff0000ffffULL;
    return static_cast<KeyId>(id | id >> 16);
  }

  bool is_key(std::string_view key, KeyId id) const {
    return key.size() == key_bytes() && read_word(&key[key_prefix_.size()]) == hex_digits(id) &&
           key.starts_with(key_prefix_);
  }
  bool is_value(std::string_view value, KeyId id) const {
    if (value.size() != value_bytes(id)) return false;
    std::uint64_t word = first_word(id);
    std::uint64_t difference = 0;
    std::size_t at = 0;
    for (; at + kWordBytes <= value.size(); at += kWordBytes, word += kWordStep) {
      difference |= read_word(&value[at]) ^ word;
    }
    for (; at < value.size(); ++at, word >>= 8) difference |= (value[at] ^ word) & 0xff;
    return difference == 0;
  }

 private:
  static constexpr std::size_t kWordBytes = 8;
  static constexpr std::uint64_t kEachByte = 0x0101010101010101ULL;
  /// No two words of a value are equal, so bytes that moved within it are noticed too.
  static constexpr std::uint64_t kWordStep = 0xd1342543de82ef95ULL;

  static std::uint64_t first_word(KeyId id) {
    const std::uint64_t product = (id + std::uint64_t{1}) * 0x9e3779b97f4a7c15ULL;
    return product ^ product >> 32;
  }

  /// Spreads the id's nibbles over eight bytes, and turns all of them into digits at once.
  static std::uint64_t hex_digits(KeyId id) {
    std::uint64_t nibbles = id;
    nibbles = (nibbles | nibbles << 16) & 0x0000ffff0000ffffULL;
    nibbles = (nibbles | nibbles << 8) & 0x00ff00ff00ff00ffULL;
    nibbles = (nibbles | nibbles << 4) & 0x0f * kEachByte;
    const std::uint64_t letters = (nibbles + 6 * kEachByte) >> 4 & kEachByte;
    return __builtin_bswap64(nibbles + '0' * kEachByte + letters * ('a' - '0' - 10));
  }

  /// A word's lowest byte comes first, on any machine.
  static std::uint64_t little_endian(std::uint64_t word) {
    return std::endian::native == std::endian::little ? word : __builtin_bswap64(word);
  }
  static char* write_word(char* out, std::uint64_t word) {
    word = little_endian(word);
    std::memcpy(out, &word, kWordBytes);
    return out + kWordBytes;
  }
  static std::uint64_t read_word(const char* bytes) {
    std::uint64_t word = 0;
    std::memcpy(&word, bytes, kWordBytes);
    return little_endian(word);
  }

  std::string key_prefix_ = "bench:";
  std::size_t value_bytes_;
  double log_size_range_;
};

}  // namespace stillcached::client
