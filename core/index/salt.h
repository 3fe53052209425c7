/// Salts let each table place keys in a different order.
///
/// A scan lists keys in table order. A client that deletes or sets keys in that order concentrates
/// the keys at one end of the table. That is harmless until the table is replaced by a smaller one,
/// where they would overflow that end. So the smaller table uses another salt.
#pragma once

#include <cstdint>

#include "core/base/hash.h"
#include "core/index/engine.h"

namespace stillcached {

/// Maps hashes to hashes, one to one, in an order that is unrelated to that of any other salt.
class Salt {
 public:
  explicit Salt(std::uint64_t number) : multiplier_(hash_bytes(&number, sizeof(number)) | 1) {}

  Hash operator()(Hash hash) const { return hash * multiplier_; }

 private:
  Hash multiplier_;
};

}  // namespace stillcached
