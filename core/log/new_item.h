#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "core/log/record.h"

namespace stillcached {

/// An item to be stored. Its value is the concatenation of `before`, `kept` and `after`.
struct NewItem {
  std::uint32_t client_flags = 0;
  UnixTime expiry = kNever;
  std::string_view before = {};
  ValueParts kept = {};  ///< empty, the key's current value, or that of a copied item
  std::string_view after = {};
  std::optional<std::uint64_t> cas = std::nullopt;  ///< without one, it gets a new one
  Staleness staleness = {};

  std::size_t value_bytes() const {
    std::size_t bytes = before.size() + after.size();
    for (const std::string_view part : kept) bytes += part.size();
    return bytes;
  }

  /// Copies `bytes` of the value, from `offset` on.
  void copy_value(std::size_t offset, std::size_t bytes, char* target) const {
    const auto copy_from = [&](std::string_view part) {
      const std::size_t skipped = std::min(offset, part.size());
      offset -= skipped;
      const std::size_t copied = part.copy(target, bytes, skipped);
      target += copied;
      bytes -= copied;
    };
    copy_from(before);
    for (const std::string_view part : kept) copy_from(part);
    copy_from(after);
  }
};

}  // namespace stillcached
