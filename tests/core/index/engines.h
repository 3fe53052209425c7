/// The engines that the contract tests cover. Add a new one here, and link it in CMakeLists.txt.
#pragma once

#include <gtest/gtest.h>

#include "core/index/clevel/clevel_index.h"
#include "core/index/dash/dash_index.h"

namespace stillcached::testing {

using Engines = ::testing::Types<DashIndex, ClevelIndex>;

/// Whether a stalled rehash thread may hold up requests for the segment that it splits, a segment
/// being a range of the hash's top bits. If not, it may hold up no request at all.
template <typename Engine>
inline constexpr bool kLocksSplittingSegment = false;
template <>
inline constexpr bool kLocksSplittingSegment<DashIndex> = true;

}  // namespace stillcached::testing
