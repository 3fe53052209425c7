/// The engines that the contract tests cover.
#pragma once

#include <type_traits>

#include <gtest/gtest.h>

#include "core/index/index.h"

namespace stillcached::testing {

using Engines = ::testing::Types<DashIndex, ClevelIndex, Salted<DashLhIndex>, PmapIndex,
                                 Salted<DlhtIndex>, Salted<CuckooIndex>>;
static_assert(Index::kNames.size() == 6, "add the new engine here");

using PoolEngines = ::testing::Types<DashIndex, ClevelIndex, Salted<DashLhIndex>, PmapIndex>;
using MemoryEngines = ::testing::Types<Salted<DlhtIndex>, Salted<CuckooIndex>>;
using ShrinkingEngines = ::testing::Types<DashIndex, PmapIndex>;

template <typename Engine>
inline constexpr bool kShrinks =
    std::is_same_v<Engine, DashIndex> || std::is_same_v<Engine, PmapIndex>;

}  // namespace stillcached::testing
