#pragma once

#include <cstdint>
#include <string>

#include "core/pool/pool_image.h"
#include "core/store.h"

namespace stillcached {

struct ItemCount {
  std::uint64_t items = 0;
  bool is_exact = true;

  /// Such as "12" or "about 3400000".
  std::string text() const { return (is_exact ? "" : "about ") + std::to_string(items); }
};

/// Opens a store on a pool's image, only to read its items. The store has every item, however long
/// the pool was down, and even if the pool has no room to rebuild its index. Throws as the
/// constructor of Store does.
Store open_for_reading(PoolImage& image, const Clock& clock, const StoreOptions& options);

/// Counts the items that a client could read now. In a large pool it estimates the count from a
/// sample of the log, but a count of zero is always exact. Requires that no other thread uses the
/// store.
ItemCount count_items(Store& store, const Reporter& report);

}  // namespace stillcached
