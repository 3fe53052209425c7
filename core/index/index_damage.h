#pragma once

#include <stdexcept>

namespace stillcached {

/// Thrown when the index is in a state that no crash could have produced. The engine then holds no
/// lock, and the failed call has changed nothing. The catcher has the index rebuilt from the log.
class IndexDamage : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace stillcached
