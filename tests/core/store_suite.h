#pragma once

#include <string>
#include <tuple>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/store_rig.h"

namespace stillcached::testing {

inline void expect_sound(StoreRig& rig) { EXPECT_EQ(rig.faults(), std::vector<std::string>{}); }

inline std::size_t fill_until_refused(StoreUser& user, std::size_t first_key,
                                      std::size_t value_bytes) {
  std::size_t key = first_key;
  while (user.set(key_of(key), value_of(key, value_bytes))) ++key;
  return key - first_key;
}

inline std::size_t count_present(StoreUser& user, std::size_t first_key, std::size_t end_key) {
  std::size_t present = 0;
  for (std::size_t key = first_key; key < end_key; ++key) present += user.get(key_of(key)) ? 1 : 0;
  return present;
}

/// One of the figures in the index's `details`.
inline std::uint64_t index_detail(StoreRig& rig, std::string_view name) {
  for (const auto& [key, value] : rig.store->stats().index.details) {
    if (key == name) return value;
  }
  die("the index has no such figure");
}

/// Runs a suite on every engine, both on the DAX path and on that of a disk.
class StoreTest : public ::testing::TestWithParam<std::tuple<std::string_view, Method>> {
 public:
  static auto all() {
    return ::testing::Combine(::testing::ValuesIn(Index::kNames),
                              ::testing::Values(Method::cache_lines, Method::syncs));
  }
  /// For what only an index in the pool promises or can suffer.
  static auto with_index_in_pool() {
    std::vector<std::string_view> engines;
    for (const std::string_view engine : Index::kNames) {
      if (Index::residence_of(engine) == Residence::pool) engines.push_back(engine);
    }
    return ::testing::Combine(::testing::ValuesIn(engines),
                              ::testing::Values(Method::cache_lines, Method::syncs));
  }
  static std::string name(const ::testing::TestParamInfo<ParamType>& info) {
    return case_name(std::get<0>(info.param)) +
           (std::get<1>(info.param) == Method::syncs ? "_disk" : "_dax");
  }

 protected:
  static RigOptions options(WhenFull when_full = WhenFull::evict, std::size_t extents = 64) {
    return {std::string(std::get<0>(GetParam())),
            std::get<1>(GetParam()),
            when_full,
            {.extent_bytes = kTinyPool.extent_bytes, .extent_count = extents}};
  }

  ManualClock clock;
};

}  // namespace stillcached::testing
