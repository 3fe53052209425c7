#pragma once

#include <cstdint>
#include <string_view>

#include "core/base/check.h"
#include "core/index/dash/dash_index.h"
#include "tests/core/index/index_rig.h"
#include "tests/core/index/key_model.h"

namespace stillcached::testing {

using DashRig = IndexRig<DashIndex>;
using DashUser = IndexUser<DashIndex>;
using DashModel = KeyModel<DashIndex>;

inline constexpr PoolGeometry kTinyPool = {.extent_bytes = PoolGeometry::kMinExtentBytes,
                                           .extent_count = 64};

/// One of the figures in `stats().details`.
inline std::uint64_t detail(const DashRig& rig, std::string_view name) {
  for (const auto& [key, value] : rig.engine->stats().details) {
    if (key == name) return value;
  }
  die("the engine has no such figure");
}

}  // namespace stillcached::testing
