#pragma once

#include <stdexcept>

namespace stillcached {

/// A fault in the options or in a file that they name, as opposed to one in the machine or the
/// pool.
class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace stillcached
