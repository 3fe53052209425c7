/// A scan lists keys in the order of their places. A client that deletes or sets keys in that order
/// crowds one end of the table, which is harmless until the table is replaced by a smaller one. So
/// such a table places its keys in another order.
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
