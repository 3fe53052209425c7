#pragma once

#include <cstddef>
#include <string_view>

#include "core/base/clock.h"

namespace stillcached {

/// What is known of an item beyond its fields. AccessLevels and AccessTimes say how exactly.
struct ItemDetails {
  bool was_read = false;
  UnixTime last_access = 0;
  std::size_t stored_bytes = 0;  ///< its record, and the bytes of a large value
};

class EvictionListener {
 public:
  virtual ~EvictionListener() = default;

  // Both are called on the cleaner's thread, under the key's lock.
  virtual bool is_listening() const = 0;
  virtual void note_eviction(std::string_view key, UnixTime expiry, const ItemDetails& details,
                             UnixTime now) = 0;
};

}  // namespace stillcached
