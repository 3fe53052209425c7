#pragma once

#include "core/index/dash/dash_index.h"
#include "tests/core/index/index_rig.h"
#include "tests/core/index/key_model.h"

namespace stillcached::testing {

using DashRig = IndexRig<DashIndex>;
using DashUser = IndexUser<DashIndex>;
using DashModel = KeyModel<DashIndex>;

inline constexpr PoolGeometry kTinyPool = {.extent_bytes = PoolGeometry::kMinExtentBytes,
                                           .extent_count = 64};

}  // namespace stillcached::testing
