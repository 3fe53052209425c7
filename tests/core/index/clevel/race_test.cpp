/// Reaches the windows that no hook lies in, such as the one between a writer's look and its CAS.
#include <atomic>
#include <cstdint>
#include <span>
#include <thread>
#include <utility>

#include <gtest/gtest.h>

#include "core/base/cpu.h"
#include "tests/core/index/clevel/clevel_fixture.h"

namespace stillcached::testing {
namespace {

using ClevelRace = ClevelTest;

TEST_F(ClevelRace, WriterHammersTheKeyThatIsBeingMoved) {
  constexpr int kResizes = 3;
  std::atomic<std::uint64_t> target{0};
  std::atomic<std::uint64_t> writes{0};
  const auto await_a_whole_write = [&] {
    Backoff backoff;
    for (const std::uint64_t before = writes; writes < before + 2;) backoff.pause();
  };

  for (int resize = 0; resize < kResizes; ++resize) {
    ASSERT_NO_FATAL_FAILURE(prepare_rehash());
    // Each step is aimed at, but only the first is held until the writer has met it.
    bool was_held = false;
    rig.records.before_hashing = [&](std::span<const Reference> references) {
      target = FakeRecords::key_of(references[references.size() / 2]);
    };
    rig.persistence.observer = [&, mover = std::this_thread::get_id()](const Call&) {
      if (std::this_thread::get_id() == mover && !std::exchange(was_held, true)) {
        await_a_whole_write();
      }
    };

    // The writer could cancel the last move any number of times, so it stops after a few passes.
    const std::uint64_t last_pass = detail(rig, "rehash_passes") + 8;
    std::jthread writer([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        const std::uint64_t key = target;
        model.set(user, key);
        EXPECT_TRUE(model.agrees_on(user, key));
        ++writes;
      }
    });
    Backoff backoff;
    while (rig.engine->stats().resizing && detail(rig, "rehash_passes") < last_pass) {
      if (rehasher.resize_step() == ResizeOutcome::waiting) backoff.pause();
    }
    writer.request_stop();
    writer.join();

    rig.records.before_hashing = nullptr;
    rig.persistence.observer = nullptr;
    expect_resize_to_finish();
  }
  EXPECT_GE(detail(rig, "cancelled_moves"), kResizes);
}

}  // namespace
}  // namespace stillcached::testing
