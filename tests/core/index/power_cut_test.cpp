#include "tests/support/power_cut.h"

#include <array>
#include <set>
#include <thread>
#include <utility>

#include <gtest/gtest.h>

namespace stillcached::testing {
namespace {

class PowerCut : public ::testing::Test {
 protected:
  PowerCut() {
    persistence_.observer = [this](const auto& call) { recorder_.record(call); };
  }

  void store(std::size_t line, int value) {
    pool_[line * kCacheLineBytes] = static_cast<std::byte>(value);
  }
  void flush(std::size_t line) {
    persistence_.flush(FlushKind::slot, &pool_[line * kCacheLineBytes + 8], 1);
  }

  /// Every pair of values that the first two lines are seen to keep.
  using Outcomes = std::set<std::pair<int, int>>;
  Outcomes outcomes() const {
    Outcomes seen;
    for (std::uint64_t seed = 0; seed < 100; ++seed) {
      const auto image = recorder_.cut(seed, 0.5);
      seen.emplace(static_cast<int>(image[0]), static_cast<int>(image[kCacheLineBytes]));
    }
    return seen;
  }

  std::array<std::byte, 4096> pool_{};
  PowerCutRecorder recorder_{pool_};
  ObservedPersistence persistence_{Persistence::Method::cache_lines};
};

TEST_F(PowerCut, AnySubsetOfUnfencedLinesSurvives) {
  store(0, 1);
  store(1, 1);
  flush(0);
  EXPECT_EQ(outcomes(), (Outcomes{{0, 0}, {0, 1}, {1, 0}, {1, 1}}));
  persistence_.fence();
  EXPECT_EQ(outcomes(), (Outcomes{{1, 0}, {1, 1}}));
}

TEST_F(PowerCut, AFlushDoesNotCoverLaterStores) {
  store(0, 1);
  flush(0);
  store(0, 2);
  EXPECT_EQ(outcomes(), (Outcomes{{0, 0}, {1, 0}, {2, 0}}));
  persistence_.fence();
  EXPECT_EQ(outcomes(), (Outcomes{{1, 0}, {2, 0}}));
}

TEST_F(PowerCut, AnotherThreadsFenceDoesNotCount) {
  store(0, 1);
  flush(0);
  std::thread([this] { persistence_.fence(); }).join();
  EXPECT_EQ(outcomes(), (Outcomes{{0, 0}, {1, 0}}));
}

TEST_F(PowerCut, ALateFenceDoesNotTakeALineBack) {
  store(0, 1);
  flush(0);
  std::thread([this] {
    store(0, 2);
    flush(0);
    persistence_.fence();
  }).join();
  persistence_.fence();
  EXPECT_EQ(outcomes(), (Outcomes{{2, 0}}));
}

}  // namespace
}  // namespace stillcached::testing
