#pragma once

#include <stdexcept>

namespace stillcached {

/// The index holds what no crash could have left. Thrown with no lock of the engine held, and
/// before the call has changed anything; whoever catches it has the index rebuilt from the log.
class IndexDamage : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace stillcached
