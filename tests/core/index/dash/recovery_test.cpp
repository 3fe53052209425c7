#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <random>
#include <span>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/index/dash/dash_rig.h"
#include "tests/support/power_cut.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using Image = std::vector<std::byte>;
using Call = ObservedPersistence::Call;

/// Rewrites every key, after which a copy that recovery overlooked would be stale.
void expect_usable(DashRig& rig, DashModel model) {
  DashUser user(rig);
  model.settle(user);
  ASSERT_TRUE(model.agrees_with(user));
  for (std::uint64_t key = 0; key < model.key_limit(); ++key) ASSERT_TRUE(model.set(user, key));
  ASSERT_TRUE(model.add_keys(user, dash::kSegmentSlots));
  ASSERT_TRUE(model.agrees_with(user));
}

class DashRecovery : public ::testing::Test {
 protected:
  struct Crash {
    Image image;
    DashModel model;
  };

  /// What a kill and a power cut would leave at each fence of `action`.
  std::vector<Crash> crashes_during(const std::function<void()>& action) {
    std::vector<Crash> crashes;
    PowerCutRecorder recorder(rig_.image());
    rig_.persistence.observer = [&](const Call& call) {
      if (call.type == Call::Type::fence) {
        for (const double survival : {1.0, 0.5}) {
          crashes.push_back({recorder.cut(random_(), survival), model_});
        }
      }
      recorder.record(call);
    };
    action();
    rig_.persistence.observer = nullptr;
    return crashes;
  }

  void add_keys_until_a_split_is_queued() {
    while (!rig_.engine->stats().resizing) ASSERT_TRUE(model_.add_keys(user_, 1));
  }

  /// An image in which a displaced key lies in both of its buckets, under two held locks.
  Crash crash_in_a_displacement() {
    Crash crash;
    rig_.persistence.observer = [&](const Call& call) {
      if (call.kind != FlushKind::moved_slot) return;
      crash = {{rig_.image().begin(), rig_.image().end()}, model_};
    };
    while (crash.image.empty()) model_.try_insert(user_, model_.key_limit());
    rig_.persistence.observer = nullptr;
    return crash;
  }

  std::mt19937_64 random_{test_seed()};
  DashRig rig_{kTinyPool};
  DashUser user_{rig_};
  DashModel model_;
};

TEST_F(DashRecovery, RepairsASegmentWhenItIsFirstUsed) {
  ASSERT_TRUE(model_.add_keys(user_, 5000));
  DashRig reopened(kTinyPool, rig_.image(), IndexStart::after_crash);
  DashUser user(reopened);
  reopened.records.before_hashing = [](std::span<const Reference>) { ADD_FAILURE(); };
  EXPECT_EQ(detail(reopened, "segments_recovered"), 0U);
  EXPECT_TRUE(model_.agrees_on(user, 0));
  EXPECT_EQ(detail(reopened, "segments_recovered"), 1U);
  EXPECT_TRUE(model_.agrees_with_scan(user));
  EXPECT_EQ(detail(reopened, "segments_recovered"), detail(reopened, "segments"));
}

TEST_F(DashRecovery, RemovesTheCopyAndTheLocksOfADisplacement) {
  const Crash crash = crash_in_a_displacement();
  DashRig reopened(kTinyPool, crash.image, IndexStart::after_crash);
  expect_usable(reopened, crash.model);
  EXPECT_EQ(detail(reopened, "duplicates_removed"), 1U);
}

TEST_F(DashRecovery, ACleanStopDoesNotForgetARepairThatIsStillDue) {
  const Crash crash = crash_in_a_displacement();
  const DashRig untouched(kTinyPool, crash.image, IndexStart::after_crash);
  DashRig reopened(kTinyPool, untouched.image(), IndexStart::after_clean_stop);
  expect_usable(reopened, crash.model);
  EXPECT_EQ(detail(reopened, "duplicates_removed"), 1U);
}

TEST_F(DashRecovery, ACleanStopNeedsNoHeaderToBeDurable) {
  PowerCutRecorder recorder(rig_.image());
  rig_.persistence.observer = [&](const Call& call) { recorder.record(call); };
  ASSERT_NO_FATAL_FAILURE(add_keys_until_a_split_is_queued());
  DashRig reopened(kTinyPool, recorder.cut(0, 0), IndexStart::after_clean_stop);
  expect_usable(reopened, model_);
  EXPECT_EQ(detail(reopened, "segments_recovered"), 0U);
}

TEST_F(DashRecovery, UndoesOrFinishesASplitAndLeaksNoSegment) {
  ASSERT_NO_FATAL_FAILURE(add_keys_until_a_split_is_queued());
  std::uint64_t undone = 0;
  std::uint64_t finished = 0;
  std::uint64_t duplicates = 0;
  for (const Crash& crash : crashes_during([&] { user_.resize_step(); })) {
    DashRig reopened(kTinyPool, crash.image, IndexStart::after_crash);
    if (detail(reopened, "segments") == 1) ++undone;
    finished += detail(reopened, "splits_recovered");
    ASSERT_NO_FATAL_FAILURE(expect_usable(reopened, crash.model));
    duplicates += detail(reopened, "duplicates_removed");
  }
  EXPECT_GT(undone, 0U);
  EXPECT_GT(finished, 0U);
  EXPECT_GT(duplicates, 0U) << "no crash met the draining of the stash";
}

TEST_F(DashRecovery, SurvivesAPowerCutWhileItRecoversFromAKill) {
  ASSERT_NO_FATAL_FAILURE(add_keys_until_a_split_is_queued());
  std::uint64_t second_crashes = 0;
  PowerCutRecorder recorder(rig_.image());
  rig_.persistence.observer = [&](const Call& first) {
    if (first.type == Call::Type::flush) {
      // Killed before this flush: the next process sees stores that are not durable.
      DashRig restarted(kTinyPool, recorder.cut(0, 0), IndexStart::after_clean_stop);
      PowerCutRecorder second_recorder(restarted.image());
      std::ranges::copy(rig_.image(), restarted.memory.memory().mapping.begin());
      restarted.persistence.observer = [&](const Call& second) {
        if (second.type == Call::Type::fence) {
          DashRig reopened(kTinyPool, second_recorder.cut(random_(), 0.5), IndexStart::after_crash);
          DashUser user(reopened);
          EXPECT_TRUE(model_.agrees_with(user));
          ++second_crashes;
        }
        second_recorder.record(second);
      };
      restarted.space.emplace(*restarted.pool, *restarted.free_extents, restarted.epochs);
      restarted.engine.emplace(restarted.context(), IndexStart::after_crash);
      DashUser user(restarted);
      EXPECT_TRUE(model_.agrees_with(user));
    }
    recorder.record(first);
  };
  ASSERT_EQ(user_.resize_step(), ResizeOutcome::progressed);
  EXPECT_GT(second_crashes, 20U);
}

}  // namespace
}  // namespace stillcached::testing
