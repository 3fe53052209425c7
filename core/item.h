#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "core/log/new_item.h"
#include "core/log/record.h"

namespace stillcached {

/// The result of a lookup. Valid until the batch looks up another key, or ends.
struct Item {
  std::uint32_t client_flags = 0;
  UnixTime expiry = kNever;
  std::uint64_t cas = 0;
  std::size_t value_bytes = 0;
  ValueParts value;
  Staleness staleness = {};
  Reference reference = kNoReference;
};

/// An item that holds its own value, and is neither stale nor being refreshed.
struct SmallItem {
  std::string_view value;
  std::uint32_t client_flags = 0;
  UnixTime expiry = kNever;
  std::uint64_t cas = 0;
};

/// New metadata for an item whose value does not change, as in a touch.
struct Amendment {
  UnixTime expiry = kNever;
  Staleness staleness = {};
  std::optional<std::uint64_t> cas = std::nullopt;  ///< without one, it gets a new one
};

}  // namespace stillcached
