// Copies the pool in the middle of operations, as a crash would leave it, and opens the copy.

#include <map>
#include <random>
#include <set>

#include "tests/core/model.h"
#include "tests/support/power_cut.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using Call = ObservedPersistence::Call;

class CrashImages : public ::testing::TestWithParam<std::string_view> {
 protected:
  /// The more often a kind of flush has come, the lower its chance; so the rare kinds are met too.
  bool picks(const Call& call) {
    if (call.type == Call::Type::flush) last_kind_ = call.kind;
    if (random_() % std::min<std::uint64_t>(++calls_of_kind_[last_kind_] / 2 + 1, 8000) != 0)
      return false;
    kinds_met_.insert(last_kind_);
    return true;
  }

  /// Half of the images are what kill -9 leaves, and half what a power cut may leave on DAX.
  void run_with_crashes(WhenFull when_full, Model::Shape shape) {
    const RigOptions options = {std::string(GetParam()),
                                Method::cache_lines,
                                when_full,
                                {.extent_bytes = kTinyPool.extent_bytes, .extent_count = 64},
                                2};
    StoreRig rig(options, clock_);
    Model model(random_(), clock_, shape);
    PowerCutRecorder recorder(rig.image());
    rig.persistence.observer = [&](const Call& call) {
      if (picks(call) && !HasFailure()) {
        const double survival = ++images_ % 2 == 0 ? 1.0 : 0.5;
        check_image(options, recorder.cut(random_(), survival), model);
      }
      recorder.record(call);
    };
    model.run(rig, 45'000);
    stats_ = rig.store->stats();
    model.flush_all(rig);
    model.run(rig, 2000);

    EXPECT_GT(images_, 50U);
    EXPECT_EQ(kinds_met_.size(), 6U);
    EXPECT_GT(stats_.index.resizes, 0U);
    EXPECT_GT(stats_.segments_cleaned, 0U);
    EXPECT_GT(rig.store->cleaner().counters().prefix_sweeps.value(), 5U);
  }

  void check_image(const RigOptions& options, const std::vector<std::byte>& image, Model& model) {
    SCOPED_TRACE("image " + std::to_string(images_));
    StoreRig crashed(options, clock_, image);
    ASSERT_EQ(crashed.store->start_kind(), StartKind::after_crash);
    model.expect_matches(crashed);
    crashed.expect_sound();
    // Whichever way the command under way went, the log must now say the same.
    StoreRig rebuilt(options, clock_, crashed.image(), true);
    model.expect_alike(crashed, rebuilt);
    EXPECT_EQ(crashed.store->stats().damage_found, 0U);
  }

  StoreStats stats_;

 private:
  ManualClock clock_;
  std::mt19937_64 random_{test_seed()};
  std::size_t images_ = 0;
  FlushKind last_kind_ = FlushKind::root;
  std::map<FlushKind, std::uint64_t> calls_of_kind_;
  std::set<FlushKind> kinds_met_;
};

INSTANTIATE_TEST_SUITE_P(Store, CrashImages, ::testing::ValuesIn(Index::kNames),
                         [](const auto& test) { return std::string(test.param); });

TEST_P(CrashImages, HoldEveryAcknowledgedWrite) {
  run_with_crashes(WhenFull::refuse,
                   {.key_count = 8000, .large_value_one_in = 400, .small_value_bytes = 40});
  EXPECT_GT(stats_.bytes_copied, 0U);
}

TEST_P(CrashImages, HoldNothingStaleWhileEvicting) {
  run_with_crashes(WhenFull::evict, {.key_count = 20'000,
                                     .large_value_one_in = 200,
                                     .small_value_bytes = 70,
                                     .may_lose_items = true,
                                     .prefix_flush_one_in = 2000});
  EXPECT_GT(stats_.items_evicted, 0U);
}

}  // namespace
}  // namespace stillcached::testing
