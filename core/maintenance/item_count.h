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

/// A store in the image of a file, only to be read. It has every item of the pool, however long
/// that was down, and even if the pool has no room to rebuild its index. Throws as a Store does.
Store open_for_reading(PoolImage& image, const Clock& clock, const StoreOptions& options);

/// The items that a client could read now. In a large pool it estimates them from a sample of the
/// log; but zero is always exact. Requires that no other thread uses the store.
ItemCount count_items(Store& store, const Reporter& report);

}  // namespace stillcached
