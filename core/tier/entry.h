/// The layout of a value in a page of the tier. docs/pool-format.md has a diagram.
///
/// Both checks of an entry are seeded with its offset and its page's *salt*, a random number that
/// the pool holds for each use of a page. So bytes from another use, another place or another file
/// never pass, and a stub needs no hash of its own.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "core/log/record.h"
#include "core/tier/device.h"

namespace stillcached {

/// Where an entry lies, as far as its checks know.
struct EntrySeed {
  std::uint64_t salt = 0;
  std::size_t offset = 0;
};

/// The start of every entry. It is followed by the key, the value, and zeroes up to the next entry.
struct EntryHeader {
  std::uint64_t checksum;  ///< of the key and the value
  std::uint32_t value_bytes;
  /// The key's length in the low byte. The rest is a check of both lengths, by which a reader of
  /// the whole page finds the entries, even after damage.
  std::uint32_t key_bytes_and_check;

  static EntryHeader of(EntrySeed seed, std::string_view key, ValueParts value);
  /// Returns nothing unless `bytes` begin with a header that belongs at `seed`.
  static std::optional<EntryHeader> parse(EntrySeed seed, std::span<const std::byte> bytes);

  std::size_t key_bytes() const { return key_bytes_and_check % 256; }
};
static_assert(sizeof(EntryHeader) == 16);

constexpr std::size_t entry_bytes(std::size_t key_bytes, std::size_t value_bytes) {
  return round_up(sizeof(EntryHeader) + key_bytes + value_bytes, Stub::kOffsetAlignment);
}

/// The value of the entry at the start of `bytes`, if it is intact and has this key and length.
std::optional<std::string_view> verified_value(EntrySeed seed, std::span<const std::byte> bytes,
                                               std::string_view key, std::size_t value_bytes);

}  // namespace stillcached
