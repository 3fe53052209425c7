#pragma once

#include <cstddef>
#include <string_view>

#include "core/base/clock.h"

namespace stillcached {

/// Where the bytes of an item's value lie.
enum class ValuePlace { record, pieces, tier };

/// Information about an item that its record's fields do not hold. The first two members are
/// estimates: see AccessLevels and AccessTimes for their accuracy.
struct ItemDetails {
  bool was_read = false;
  UnixTime last_access = 0;
  std::size_t stored_bytes = 0;  ///< its record, and the bytes of a value that lies elsewhere
  ValuePlace place = ValuePlace::record;
};

/// Is told of the items that the cleaner evicts. See Store::set_eviction_listener.
class EvictionListener {
 public:
  virtual ~EvictionListener() = default;

  // Both are called on the cleaner's thread, under the key's lock.
  virtual bool is_listening() const = 0;
  virtual void note_eviction(std::string_view key, UnixTime expiry, const ItemDetails& details,
                             UnixTime now) = 0;
};

}  // namespace stillcached
