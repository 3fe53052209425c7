/// Which right each request requires.
#pragma once

#include <string_view>

#include "protocol/request.h"
#include "server/rights/rights.h"

namespace stillcached {

struct Requirement {
  enum class Kind { nothing, read, write, admin };

  Kind kind = Kind::admin;
  std::string_view key = {};  ///< the key or prefix to read or write; points into the request
};

Requirement requirement_of(const protocol::Request& request);

/// Whether the request may run. One that shows keys must still leave out those that `rights` may
/// not read, and a get must not change an item that they may not write.
bool allows(const Rights& rights, const protocol::Request& request);

}  // namespace stillcached
