#include "core/tier/entry.h"

#include <array>
#include <cstring>

#include "core/base/hash.h"

namespace stillcached {
namespace {

std::uint32_t checked_key_bytes(EntrySeed seed, std::size_t key_bytes, std::size_t value_bytes) {
  const std::array<std::uint64_t, 2> fields = {seed.offset, value_bytes << 8 | key_bytes};
  return static_cast<std::uint32_t>(hash_bytes(fields.data(), sizeof(fields), seed.salt) << 8 |
                                    key_bytes);
}

std::uint64_t checksum_of(EntrySeed seed, std::string_view key, ValueParts value) {
  return hash_parts(value, hash_bytes(key.data(), key.size(), seed.salt + seed.offset));
}

}  // namespace

EntryHeader EntryHeader::of(EntrySeed seed, std::string_view key, ValueParts value) {
  std::size_t value_bytes = 0;
  for (const std::string_view part : value) value_bytes += part.size();
  return {checksum_of(seed, key, value), static_cast<std::uint32_t>(value_bytes),
          checked_key_bytes(seed, key.size(), value_bytes)};
}

std::optional<EntryHeader> EntryHeader::parse(EntrySeed seed, std::span<const std::byte> bytes) {
  if (bytes.size() < sizeof(EntryHeader)) return std::nullopt;
  EntryHeader header{};
  std::memcpy(&header, bytes.data(), sizeof(header));
  const bool is_header =
      header.key_bytes() > 0 &&
      header.key_bytes_and_check == checked_key_bytes(seed, header.key_bytes(), header.value_bytes);
  return is_header ? std::optional(header) : std::nullopt;
}

std::optional<std::string_view> verified_value(EntrySeed seed, std::span<const std::byte> bytes,
                                               std::string_view key, std::size_t value_bytes) {
  const std::optional<EntryHeader> header = EntryHeader::parse(seed, bytes);
  if (!header || header->key_bytes() != key.size() || header->value_bytes != value_bytes ||
      bytes.size() < entry_bytes(key.size(), value_bytes)) {
    return std::nullopt;
  }
  const auto* text = reinterpret_cast<const char*>(bytes.data()) + sizeof(EntryHeader);
  const std::string_view value(text + key.size(), value_bytes);
  const bool is_intact = std::string_view(text, key.size()) == key &&
                         header->checksum == checksum_of(seed, key, {&value, 1});
  return is_intact ? std::optional(value) : std::nullopt;
}

}  // namespace stillcached
