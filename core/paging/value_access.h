#pragma once

#include <cstddef>

#include "core/log/large_value.h"

namespace stillcached {

/// Which bytes of a large value a request will read.
struct ValueAccess {
  enum class Kind { none, whole, extension };

  Kind kind = Kind::none;
  /// For an extension: where it adds how much.
  ValueEnd end = ValueEnd::back;
  std::size_t added_bytes = 0;

  LargeValue runs_of(const LargeValue& value) const {
    if (kind == Kind::none) return {};
    return kind == Kind::whole ? value : value.part(value.runs_to_merge(end, added_bytes));
  }
};

}  // namespace stillcached
