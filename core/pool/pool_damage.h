#pragma once

#include <stdexcept>

namespace stillcached {

/// Thrown for a pool that is too damaged to be served. The message says what is wrong, and calls
/// the pool "it".
class PoolDamage : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace stillcached
