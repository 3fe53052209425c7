/// The engines that the contract tests cover. A new one is added here, and linked in
/// CMakeLists.txt.
#pragma once

#include <gtest/gtest.h>

#ifdef WITH_core_index_clevel
#include "core/index/clevel/clevel_index.h"
#endif
#ifdef WITH_core_index_dash
#include "core/index/dash/dash_index.h"
#endif

namespace stillcached::testing {

#if defined(WITH_core_index_clevel) && defined(WITH_core_index_dash)
using Engines = ::testing::Types<DashIndex, ClevelIndex>;
#elif defined(WITH_core_index_dash)
using Engines = ::testing::Types<DashIndex>;
#else
using Engines = ::testing::Types<ClevelIndex>;
#endif

/// Whether a stalled rehash thread may hold up requests for the segment that it splits, a segment
/// being a range of the hash's top bits. If not, it may hold up no request at all.
template <typename Engine>
inline constexpr bool kLocksSplittingSegment = false;
#ifdef WITH_core_index_dash
template <>
inline constexpr bool kLocksSplittingSegment<DashIndex> = true;
#endif

}  // namespace stillcached::testing
