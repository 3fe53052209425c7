#pragma once

#include <algorithm>
#include <array>
#include <functional>
#include <iostream>
#include <string>
#include <tuple>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/store_rig.h"
#include "tests/crash/simulator/event_counts.h"
#include "tests/support/seed.h"

namespace stillcached::testing {

/// Of the table of promises in docs/durability.md.
enum class Row { dax, always, periodic };

inline RigOptions rig_options(std::string_view engine, Row row, WhenFull when_full,
                              std::size_t extents) {
  return {.engine = std::string(engine),
          .method = row == Row::dax ? Method::cache_lines : Method::syncs,
          .when_full = when_full,
          .geometry = {kTinyPool.extent_bytes, extents},
          .durability = row == Row::always ? Durability::always : Durability::periodic};
}

/// Runs a suite on engines and rows.
class SimulatorTest : public ::testing::TestWithParam<std::tuple<std::string_view, Row>> {
 public:
  static auto all_rows() { return ::testing::Values(Row::dax, Row::always, Row::periodic); }
  static auto all() { return ::testing::Combine(::testing::ValuesIn(Index::kNames), all_rows()); }
  /// For what treats all engines alike: one whose index survives a crash, and one whose index never
  /// does.
  static auto some_engines() {
    return ::testing::Combine(::testing::Values(DashIndex::kName, CuckooIndex::kName), all_rows());
  }
  static std::string name(const ::testing::TestParamInfo<ParamType>& test) {
    constexpr std::array kRows = {"_dax", "_always", "_periodic"};
    const auto [engine, row] = test.param;
    return case_name(engine) + kRows[static_cast<std::size_t>(row)];
  }

 protected:
  static std::string_view engine() { return std::get<0>(GetParam()); }
  static Row row() { return std::get<1>(GetParam()); }

  /// For a soak: the least number of crash images in each test.
  static std::uint64_t least_images() { return number_from_environment("STILLCACHED_IMAGES", 0); }

  /// Goes on with further seeds until there were enough images, and all of `must_happen`.
  static void run_seeds(const std::vector<std::string>& must_happen,
                        const std::function<EventCounts(std::uint64_t seed)>& simulate) {
    EventCounts total;
    const auto has_happened = [&](const std::string& name) { return total[name] > 0; };
    const std::uint64_t first_seed = test_seed();
    for (std::uint64_t seed = first_seed;
         total["images"] < least_images() || !std::ranges::all_of(must_happen, has_happened);
         ++seed) {
      SCOPED_TRACE("seed " + std::to_string(seed));
      // A broken invariant aborts, and then this line is all that tells the seed.
      std::cout << "seed " << seed << '\n' << std::flush;
      ASSERT_TRUE(total["images"] < least_images() || seed < first_seed + 5)
          << *std::ranges::find_if_not(must_happen, has_happened) << " never happened";
      try {
        for (const auto& [name, count] : simulate(seed)) total[name] += count;
      } catch (const std::exception& error) {
        FAIL() << error.what();
      }
    }
    for (const auto& [name, count] : total) std::cout << name << ": " << count << "\n";
  }
};

}  // namespace stillcached::testing
