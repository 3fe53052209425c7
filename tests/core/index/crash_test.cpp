/// Crashes every engine at flushes and fences all through several resizes, and again while it
/// recovers. No acknowledged write may be lost, and the write in flight must be atomic.
#include <algorithm>
#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <random>
#include <tuple>
#include <utility>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/index/engines.h"
#include "tests/core/index/key_model.h"
#include "tests/support/power_cut.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using Call = ObservedPersistence::Call;
using ::testing::AssertionFailure;
using ::testing::AssertionResult;
using ::testing::AssertionSuccess;

constexpr PoolGeometry kPool = {.extent_bytes = PoolGeometry::kMinExtentBytes, .extent_count = 96};

enum class Failure { kill, power_cut };

/// Chooses the calls to crash at. Nearly all calls belong to plain inserts, so it tells places in
/// the engine apart by the flushes that led there, and gives each the same number of crashes,
/// spread over the run. It learns how often each place is passed in a rehearsal of the same run.
class CrashPoints {
 public:
  explicit CrashPoints(std::uint64_t seed) : random_(seed) {}

  void rehearse(const Call& call) { ++passes_[site_of(call)]; }

  bool is_due(const Call& call) {
    constexpr std::uint64_t kCrashesPerSite = 6;
    return random_() % std::max<std::uint64_t>(1, passes_[site_of(call)]) < kCrashesPerSite;
  }

 private:
  using CallSite = std::tuple<Call::Type, FlushKind, FlushKind>;

  CallSite site_of(const Call& call) {
    if (call.type == Call::Type::flush) earlier_ = std::exchange(latest_, call.kind);
    return {call.type, latest_, earlier_};
  }

  std::mt19937_64 random_;
  std::map<CallSite, std::uint64_t> passes_;
  FlushKind latest_ = FlushKind::root;
  FlushKind earlier_ = FlushKind::root;
};

template <typename Engine>
class CrashRun {
 public:
  using Rig = IndexRig<Engine>;
  using User = IndexUser<Engine>;
  using Model = KeyModel<Engine>;

  /// Flushes of the kind `lost` never reach the medium.
  CrashRun(Failure failure, std::uint64_t seed, std::optional<FlushKind> lost = {})
      : failure_(failure), seed_(seed), lost_(lost), random_(seed) {}

  /// Stops at the first image that breaks a promise.
  AssertionResult run() {
    CrashPoints points(seed_);
    {
      Rig rig(kPool);
      Model model;
      rig.persistence.observer = [&](const Call& call) { points.rehearse(call); };
      if (!grow(rig, model)) return AssertionFailure() << "the index does not grow and shrink";
    }
    // Creation need not be atomic, but it is recorded: what it leaves must be durable.
    const MemoryPool blank(kPool);
    std::optional<PowerCutRecorder> recorder;
    Rig rig(kPool, blank.memory().mapping, IndexStart::empty, [&](Rig& fresh) {
      recorder.emplace(fresh.image());
      fresh.persistence.observer = [&](const Call& call) { recorder->record(call); };
    });
    Model model;
    AssertionResult result = AssertionSuccess();
    rig.persistence.observer = [&](const Call& call) {
      if (points.is_due(call) && result) {
        ++crashes;
        if (rig.engine->stats().resizing) ++crashes_in_resizes;
        result = recover({leftovers(rig, *recorder), model}, /*crash_again=*/true);
        if (!result) result << ", after crash " << crashes;
      }
      if (call.type != Call::Type::flush || call.kind != lost_) recorder->record(call);
    };
    grow(rig, model);
    rig.persistence.observer = nullptr;
    return result;
  }

  std::uint64_t crashes = 0;
  std::uint64_t crashes_in_resizes = 0;
  std::uint64_t crashes_in_recovery = 0;

 private:
  struct Crash {
    std::vector<std::byte> image;
    Model model;
  };

  /// The same writes and steps each time, until the index has resized several times, and
  /// has shrunk if it can.
  bool grow(Rig& rig, Model& model) const {
    std::mt19937_64 random(seed_);
    User user(rig);
    while (model.size() < 8'000 || rig.engine->stats().resizes < 3) {
      for (int write = 0; write < 64; ++write) {
        if (!model.write_at_random(user, random)) return false;
      }
      // Every other resize is left to the writers for as long as they can put it off.
      if (rig.engine->stats().resizes % 2 == 0 || random() % 16 == 0) user.resize_step();
    }
    if (!kShrinks<Engine>) return true;
    const std::size_t full_bytes = rig.space->used_bytes();
    for (std::uint64_t key = 0; key < model.key_limit(); ++key) {
      if (key % 32 != 0) model.erase(user, key);
      if (key % 32 == 0) user.resize_step();
    }
    user.finish_resizing();
    return rig.space->used_bytes() < full_bytes;
  }

  std::vector<std::byte> leftovers(const Rig& rig, const PowerCutRecorder& recorder) {
    if (failure_ == Failure::kill) return {rig.image().begin(), rig.image().end()};
    constexpr std::array kSurvivals = {0.0, 0.1, 0.5, 0.5, 0.9};
    const double survival = kSurvivals[random_() % kSurvivals.size()];
    return recorder.cut(random_(), survival);
  }

  AssertionResult recover(Crash crash, bool crash_again) {
    std::optional<PowerCutRecorder> recorder;
    std::optional<Crash> second_crash;
    // Recovery comes first and is short, so early calls are the likeliest to be chosen.
    const std::uint64_t chosen_call = random_() % (std::uint64_t{2} << random_() % 10);
    std::uint64_t calls = 0;
    Rig rig(kPool, crash.image, IndexStart::after_crash, [&](Rig& fresh) {
      if (!crash_again) return;
      recorder.emplace(fresh.image());
      fresh.persistence.observer = [&, &observed = fresh](const Call& call) {
        if (calls > chosen_call) return;
        if (calls++ == chosen_call) second_crash = {leftovers(observed, *recorder), crash.model};
        recorder->record(call);
      };
    });
    AssertionResult result = use_after_crash(rig, crash.model);
    rig.persistence.observer = nullptr;
    if (!result || !second_crash) return result;
    ++crashes_in_recovery;
    return recover(std::move(*second_crash), /*crash_again=*/false)
           << ", after a second crash at call " << chosen_call;
  }

  AssertionResult use_after_crash(Rig& rig, Model& model) {
    User user(rig);
    // Recovery may be lazy, so each kind of call gets its turn to meet the damage first.
    const std::uint64_t first = random_() % 4;
    if (first == 0) user.finish_resizing();
    model.settle(user);
    if (first == 1) {
      if (auto result = model.agrees_with_scan(user); !result) return result << ", on reopening";
    }
    if (first <= 2) {
      if (auto result = model.agrees_with(user); !result) return result << ", on reopening";
    }

    // Any key may have been left in two slots. A copy that these writes miss shows in the checks.
    for (std::uint64_t key = 0; key < model.key_limit(); ++key) {
      if (key % 4 == crashes % 4) model.erase(user, key);
      if (model.contains(key)) model.set(user, key);
    }
    if (auto result = model.agrees_with_scan(user); !result) return result << ", after rewriting";
    if (!model.add_keys(user, model.key_limit() / 4 + 100)) {
      return AssertionFailure() << "an insert found no room";
    }
    if (user.finish_resizing() != ResizeOutcome::idle) {
      return AssertionFailure() << "the resize never ends";
    }
    if (auto result = model.agrees_with(user); !result) return result << ", after further use";
    return leaks_no_extent(rig);
  }

  const Failure failure_;
  const std::uint64_t seed_;
  const std::optional<FlushKind> lost_;
  std::mt19937_64 random_;
};

template <typename Engine>
class IndexCrash : public ::testing::Test {
 protected:
  static void expect_to_survive(Failure failure) {
    CrashRun<Engine> run(failure, test_seed());
    ASSERT_TRUE(run.run());
    EXPECT_GE(run.crashes, 50U);
    EXPECT_GE(run.crashes_in_resizes, 20U);
    EXPECT_GE(run.crashes_in_recovery, 20U);
  }
};
TYPED_TEST_SUITE(IndexCrash, PoolEngines);

TYPED_TEST(IndexCrash, SurvivesKills) { this->expect_to_survive(Failure::kill); }

TYPED_TEST(IndexCrash, SurvivesPowerCuts) { this->expect_to_survive(Failure::power_cut); }

TYPED_TEST(IndexCrash, WouldNotSurviveWithoutItsSlotFlushes) {
  // The engine's own checks may notice the loss before the model does.
  CrashRun<TypeParam> crashes(Failure::power_cut, test_seed(), FlushKind::slot);
  EXPECT_DEATH(CHECK(crashes.run()), "broken invariant");
}

}  // namespace
}  // namespace stillcached::testing
