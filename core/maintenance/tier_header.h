/// The first block of a file of the tier. docs/pool-format.md has the layout.
#pragma once

#include <array>
#include <cstdint>
#include <filesystem>
#include <optional>

#include "core/tier/page_table.h"

namespace stillcached {

struct TierHeader {
  static constexpr std::array<char, 8> kMagic = {'s', 't', 'i', 'l', 'l', 't', 'r', '\n'};

  std::array<char, 8> magic;
  std::uint32_t format_version;
  std::uint32_t page_count;  ///< only for people; the pool's table counts
  std::uint64_t page_bytes;
  std::uint64_t id;
  std::uint64_t checksum;  ///< of the fields above

  static TierHeader of(const TierFileSpec& spec);
  /// Returns nothing unless the file begins with an intact header. Throws if it cannot be read, or
  /// is of a later format.
  static std::optional<TierHeader> read(int descriptor);
  /// The same, but also returns nothing if the file cannot be opened or read.
  static std::optional<TierHeader> at(const std::filesystem::path& path);

  /// Durable on return. Throws with the cause.
  void write(int descriptor) const;
};
static_assert(sizeof(TierHeader) == 40);

}  // namespace stillcached
