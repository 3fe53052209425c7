#pragma once

#include <stdexcept>

namespace stillcached {

/// A pool that must not be served from as it is. The message says what is wrong with "it".
class PoolDamage : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace stillcached
