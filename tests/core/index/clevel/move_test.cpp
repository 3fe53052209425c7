/// Holds a rehash thread at each stage of a move, and has requests or a crash meet the move there.
#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/index/clevel/clevel_fixture.h"
#include "tests/support/power_cut.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

/// In the order of a step. Each but the first lasts until the step's next fence.
enum class Stage { hashing, reserved, copied, cleared };

class ClevelMove : public ClevelTest, public ::testing::WithParamInterface<Stage> {
 protected:
  void SetUp() override { ASSERT_NO_FATAL_FAILURE(prepare_rehash()); }

  /// Takes one step, and runs `meanwhile` at the first call that it makes in this test's stage.
  /// That happens on another thread, whose fences do not cover what the mover has flushed.
  void interrupt_step(const std::function<void()>& meanwhile) {
    const std::thread::id mover = std::this_thread::get_id();
    int stage = 0;
    bool interrupted = false;
    const auto reach_call = [&] {
      if (interrupted || stage != static_cast<int>(GetParam())) return;
      interrupted = true;
      std::thread(meanwhile).join();
    };
    power.emplace(rig.image());
    rig.records.before_hashing = [&](std::span<const Reference> references) {
      if (std::this_thread::get_id() != mover) return;
      for (const Reference held : references) moving.push_back(FakeRecords::key_of(held));
      reach_call();
      ++stage;
    };
    rig.persistence.observer = [&](const Call& call) {
      if (std::this_thread::get_id() == mover) {
        reach_call();
        if (call.type == Call::Type::fence) ++stage;
      }
      power->record(call);
      if (after_each_call) after_each_call();
    };
    rehasher.resize_step();
    rig.records.before_hashing = nullptr;
    rig.persistence.observer = nullptr;
    ASSERT_TRUE(interrupted);
  }

  /// Replaces a third of the moving keys, erases a third, and erases and inserts the rest.
  void write_moving_keys(User& writer, KeyModel<ClevelIndex>& keys, std::size_t count) const {
    for (std::size_t i = 0; i < count; ++i) {
      if (i % 3 != 0) keys.erase(writer, moving[i]);
      if (i % 3 != 1) keys.set(writer, moving[i]);
      EXPECT_TRUE(keys.agrees_on(writer, moving[i]));
    }
  }

  void expect_moves_to_have_met_writes(std::uint64_t writes) const {
    EXPECT_EQ(detail(rig, "cancelled_moves"), GetParam() == Stage::reserved ? writes : 0);
    EXPECT_EQ(detail(rig, "helped_moves"), GetParam() == Stage::copied ? writes : 0);
  }

  std::vector<std::uint64_t> moving;
  std::optional<PowerCutRecorder> power;
  std::function<void()> after_each_call;
};

std::string stage_name(const ::testing::TestParamInfo<Stage>& stage) {
  return std::array{"Hashing", "Reserved", "Copied", "Cleared"}[stage.index];
}

INSTANTIATE_TEST_SUITE_P(Stages, ClevelMove,
                         ::testing::Values(Stage::hashing, Stage::reserved, Stage::copied,
                                           Stage::cleared),
                         stage_name);

TEST_P(ClevelMove, HidesNoKeyFromReaders) {
  interrupt_step([&] { EXPECT_TRUE(model.agrees_with(user)); });
  EXPECT_EQ(rig.engine->stats().slots_moved_in_background, moving.size());
  expect_resize_to_finish();
  EXPECT_EQ(detail(rig, "rehash_passes"), 1U);
}

TEST_P(ClevelMove, DoesNotUndoAReplace) {
  interrupt_step([&] {
    for (const std::uint64_t key : moving) model.set(user, key);
    EXPECT_TRUE(model.agrees_with(user));
  });
  expect_moves_to_have_met_writes(moving.size());
  expect_resize_to_finish();
  EXPECT_EQ(detail(rig, "rehash_passes"), GetParam() == Stage::reserved ? 2U : 1U);
}

TEST_P(ClevelMove, DoesNotUndoAnErase) {
  interrupt_step([&] {
    for (const std::uint64_t key : moving) model.erase(user, key);
    EXPECT_TRUE(model.agrees_with(user));
  });
  expect_moves_to_have_met_writes(moving.size());
  expect_resize_to_finish();
}

TEST_P(ClevelMove, LetsTheIndexGrowTwiceMeanwhile) {
  interrupt_step([&] {
    while (detail(rig, "levels_added") < 3) ASSERT_TRUE(model.add_keys(user, 1));
    write_moving_keys(user, model, moving.size());
    EXPECT_TRUE(model.agrees_with(user));
  });
  expect_moves_to_have_met_writes(moving.size());
  expect_resize_to_finish();
}

TEST_P(ClevelMove, KeepsWritesThatMetItThroughAPowerCut) {
  constexpr std::size_t kWrites = 3;
  std::uint64_t seed = test_seed();
  const auto cut_power = [&] {
    for (int cut = 0; cut < 4; ++cut) {
      Rig reopened(geometry, power->cut(++seed, 0.5), IndexStart::after_crash);
      User survivor(reopened);
      KeyModel<ClevelIndex> keys = model;
      keys.settle(survivor);
      ASSERT_TRUE(keys.agrees_with(survivor));
    }
  };
  interrupt_step([&] {
    after_each_call = cut_power;
    write_moving_keys(user, model, kWrites);
    after_each_call = nullptr;
  });
  cut_power();
  expect_moves_to_have_met_writes(kWrites);
}

TEST_P(ClevelMove, ResumesAfterAKill) {
  std::vector<std::byte> image;
  interrupt_step([&] { image.assign(rig.image().begin(), rig.image().end()); });

  Rig reopened(geometry, image, IndexStart::after_crash);
  User survivor(reopened);
  EXPECT_EQ(detail(reopened, "resumed_rehashes"), 1U);
  const std::size_t writes = moving.size() / 2;
  write_moving_keys(survivor, model, writes);
  EXPECT_TRUE(model.agrees_with(survivor));

  EXPECT_EQ(survivor.finish_resizing(), ResizeOutcome::idle);
  EXPECT_TRUE(model.agrees_with(survivor));
  const bool left_copies = GetParam() == Stage::copied;
  EXPECT_EQ(detail(reopened, "helped_moves"), left_copies ? writes : 0);
  EXPECT_EQ(detail(reopened, "adopted_copies"), left_copies ? moving.size() - writes : 0);
}

using ClevelMover = ClevelTest;

TEST_F(ClevelMover, DoesNotOutrunAWriteThatIsNotYetDurable) {
  prepare_rehash();
  const std::uint64_t key = lowest_keys().front();
  PowerCutRecorder power(rig.image());
  std::uint64_t seed = test_seed();
  bool writer_is_held = false;
  rig.persistence.observer = [&](const Call& call) {
    if (!std::exchange(writer_is_held, true)) std::thread([&] { rehasher.resize_step(); }).join();
    for (int cut = 0; call.type == Call::Type::fence && cut < 16; ++cut) {
      Rig reopened(geometry, power.cut(++seed, 0.5), IndexStart::after_crash);
      User survivor(reopened);
      const Reference found = survivor.find(key);
      ASSERT_NE(found, kNoReference);
      survivor.erase(key, FakeRecords::version_of(found));
      ASSERT_EQ(survivor.find(key), kNoReference) << "the key had two references";
    }
    power.record(call);
  };
  model.set(user, key);
  EXPECT_GT(rig.engine->stats().slots_moved_in_background, 0U);
}

TEST_F(ClevelMover, LeavesReservationsInACrashThatNeitherReturnNorKeepTheirSlots) {
  prepare_rehash();
  const std::vector<std::uint64_t> keys = lowest_keys();
  std::vector<std::byte> image;
  rig.persistence.observer = [&](const Call&) {
    if (image.empty()) image.assign(rig.image().begin(), rig.image().end());
  };
  rehasher.resize_step();

  Rig reopened(geometry, image, IndexStart::after_crash);
  User survivor(reopened);
  ASSERT_EQ(survivor.finish_resizing(), ResizeOutcome::idle);
  // The very references that the reservations hold go, come back, and go again.
  for (const std::uint64_t key : keys) {
    model.erase(survivor, key);
    ASSERT_TRUE(survivor.insert(key, 0));
    survivor.erase(key, 0);
  }
  reopened.records.before_hashing = [&](std::span<const Reference> references) {
    for (const Reference read : references) EXPECT_EQ(read, model.at(FakeRecords::key_of(read)));
  };
  while (!reopened.engine->stats().resizing) ASSERT_TRUE(model.add_keys(survivor, 1));
  EXPECT_GT(detail(reopened, "overwritten_reservations"), 0U);
  EXPECT_EQ(survivor.finish_resizing(), ResizeOutcome::idle);
  EXPECT_TRUE(model.agrees_with(survivor));
}

}  // namespace
}  // namespace stillcached::testing
