#include "tests/core/store_suite.h"

namespace stillcached::testing {
namespace {

class WriteWindows : public ::testing::Test {
 protected:
  static constexpr std::size_t kExtentBytes = PoolGeometry::kMaxExtentBytes;

  WriteWindows() {
    rig.page_cache.on_window = [this](PageCache::Bytes window) {
      const Reference start = window.data() - rig.pool->at(0);
      EXPECT_EQ(start % window.size(), 0U);
      sizes.push_back(window.size());
    };
  }

  /// Writes about that many bytes, over a few keys so that the index does not grow.
  void write_and_sync(std::size_t bytes) {
    for (std::size_t key = 0; key < bytes / 1000; ++key)
      user.set(key_of(key % 100), value_of(key, 980));
    rig.store->catalog().segments().syncs().run();
  }

  ManualClock clock;
  StoreRig rig{{.method = Method::syncs, .geometry = {kExtentBytes, 32}}, clock};
  StoreUser user{rig};
  std::vector<std::size_t> sizes;
};

TEST_F(WriteWindows, AreSinglePagesForASlowWriter) {
  for (int second = 0; second < 100; ++second) write_and_sync(13'000);
  EXPECT_EQ(std::ranges::max(sizes), kSmallPageBytes);
  EXPECT_NEAR(static_cast<double>(sizes.size()), 100 * 13'000 / 4096.0, 5);
}

TEST_F(WriteWindows, GrowToWholeExtentsForAFastOne) {
  write_and_sync(8 * kExtentBytes);
  EXPECT_EQ(sizes.back(), kExtentBytes);
  EXPECT_LT(sizes.size(), 60U);
}

TEST_F(WriteWindows, ShrinkAgainWhenTheWriterSlowsDown) {
  write_and_sync(8 * kExtentBytes + 100'000);
  for (int second = 0; second < 4; ++second) write_and_sync(5000);
  EXPECT_EQ(sizes.back(), kSmallPageBytes);
  expect_sound(rig);
}

TEST_F(WriteWindows, LeaveTheRecordsOfAReopenedSegmentAlone) {
  write_and_sync(50'000);
  Log& log = rig.store->catalog().log();
  log.seal();
  log.writer_head(0).resume(log.segments().list().back());
  user.set("new", "value");
  EXPECT_EQ(log.segments().list().size(), 1U);
  EXPECT_EQ(count_present(user, 0, 50), 50U);
}

}  // namespace
}  // namespace stillcached::testing
