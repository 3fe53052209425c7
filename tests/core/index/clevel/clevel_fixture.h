#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include <gtest/gtest.h>

#include "core/base/check.h"
#include "core/index/clevel/clevel_index.h"
#include "tests/core/index/key_model.h"

namespace stillcached::testing {

using Rig = IndexRig<ClevelIndex>;
using User = IndexUser<ClevelIndex>;
using Call = ObservedPersistence::Call;

inline std::uint64_t detail(const Rig& rig, std::string_view name) {
  for (const auto& [known, value] : rig.engine->stats().details) {
    if (known == name) return value;
  }
  die("the engine has no such detail");
}

/// An engine that a test takes through a resize, one step at a time.
class ClevelTest : public ::testing::Test {
 protected:
  explicit ClevelTest(std::size_t extent_count = 64)
      : geometry{.extent_bytes = PoolGeometry::kMinExtentBytes, .extent_count = extent_count} {}

  /// Drops the index, which must hold no key, for a new one.
  void start_over(WhenFull when_full, std::size_t expected_bytes = 0) {
    rig.engine.reset();
    rig.free_extents.emplace(*rig.pool, when_full);
    rig.space.emplace(*rig.pool, *rig.free_extents, rig.epochs).free_unopened();
    IndexContext context = rig.context();
    std::ranges::fill(context.root, std::byte{0});
    context.expected.bytes = expected_bytes;
    rig.engine.emplace(context, IndexStart::empty);
  }

  std::size_t index_extents() const { return rig.space->used_bytes() / geometry.extent_bytes; }

  void fill_until_level_is_wanted() {
    while (!rig.engine->stats().resizing) ASSERT_TRUE(model.add_keys(user, 1));
  }

  /// Leaves three levels, of which the next step drains the first buckets.
  void prepare_rehash() {
    fill_until_level_is_wanted();
    while (detail(rig, "levels") < 3) ASSERT_EQ(rehasher.resize_step(), ResizeOutcome::progressed);
    ASSERT_EQ(rehasher.resize_step(), ResizeOutcome::progressed);  // takes the ticket
  }

  /// The keys in the first `parts` of a scan, which starts in the bottom level.
  std::vector<std::uint64_t> lowest_keys(int parts = 1) {
    std::vector<std::uint64_t> keys;
    const auto note = [&](Reference reference) { keys.push_back(FakeRecords::key_of(reference)); };
    user.in_epoch([&](ClevelIndex& engine) {
      for (ScanCursor cursor = 0; parts > 0; --parts) {
        cursor = scan_part(engine, cursor, note).value();
      }
    });
    return keys;
  }

  void expect_resize_to_finish() {
    EXPECT_EQ(rehasher.finish_resizing(), ResizeOutcome::idle);
    EXPECT_EQ(detail(rig, "levels"), 2U);
    EXPECT_TRUE(model.agrees_with(user));
    EXPECT_TRUE(leaks_no_extent(rig));
  }

  const PoolGeometry geometry;
  Rig rig{geometry};
  User user{rig};
  User rehasher{rig};
  KeyModel<ClevelIndex> model;
};

}  // namespace stillcached::testing
