// A start that is cancelled, in each of its phases in turn.

#include <unistd.h>

#include <atomic>
#include <filesystem>
#include <set>

#include <gtest/gtest.h>

#include "core/batch.h"
#include "core/housekeeping.h"
#include "core/maintenance/item_count.h"
#include "core/maintenance/open_pool.h"

namespace stillcached::testing {
namespace {

class CancelledStart : public ::testing::Test {
 protected:
  static constexpr std::size_t kBudgetBytes = 4 << 20;

  CancelledStart() { create_directory(folder); }
  ~CancelledStart() override { remove_all(folder); }

  /// Until there are `most` items, or the pool is full.
  void fill(const char* engine, std::size_t most) {
    OpenPool pool({.path = original, .budget_bytes = kBudgetBytes}, clock,
                  {.start = {.engine = engine}, .serving = {.when_full = WhenFull::refuse}});
    {
      const Housekeeping housekeeping(pool.store(), 1, [](const std::exception&) { FAIL(); });
      Session session(pool.store());
      for (RequestStatus status = RequestStatus::done;
           items < most && status != RequestStatus::out_of_memory;) {
        const std::string key = std::to_string(items);
        PendingRequest pending;
        Batch batch(session);
        status = batch.lock(batch.prepare(key), pending).put({});
        batch.end_request(pending);
        if (status == RequestStatus::done) ++items;
      }
    }
    pool.store().close();
  }

  /// Cancels each phase at its second step. Returns their names.
  std::set<std::string> cancel_everywhere(std::size_t budget_bytes, const char* engine) {
    std::set<std::string> phases;
    for (;;) {
      copy_file(original, path, std::filesystem::copy_options::overwrite_existing);
      std::string phase;
      std::atomic<std::size_t> steps{0};
      const auto note_phase = [&](std::string_view line) {
        if (line.ends_with('%')) return;
        phase = line;
        steps = 0;
      };
      const auto cancel_new_phase = [&] {
        if (++steps > 1 && !phases.contains(phase)) throw Cancelled();
      };
      const Reporter report({.status = note_phase, .checkpoint = cancel_new_phase});
      try {
        const OpenPool pool({.path = path, .budget_bytes = budget_bytes}, clock,
                            {.start = {.engine = engine, .report = report, .thread_count = 2}});
        return phases;
      } catch (const Cancelled&) {
        phases.insert(phase);
      }
      EXPECT_EQ(std::distance(std::filesystem::directory_iterator(folder), {}), 2) << phase;
      PoolImage image(path);
      EXPECT_EQ(image.pool().budget_bytes(), kBudgetBytes) << phase;
      Store store = open_for_reading(image, clock, {});
      EXPECT_EQ(count_items(store, {}).items, items) << phase;
    }
  }

  const SystemClock clock{};
  const std::filesystem::path folder = "/var/tmp/stillcached-test-" + std::to_string(getpid());
  const std::filesystem::path original = folder / "original";
  const std::filesystem::path path = folder / "pool";
  std::size_t items = 0;
};

TEST_F(CancelledStart, LeavesThePoolOfAResize) {
  fill("dash", 20'000);
  EXPECT_TRUE(cancel_everywhere(2 * kBudgetBytes, "dash").contains("copying the items"));
}

TEST_F(CancelledStart, LeavesThePoolOfAChangeOfEngine) {
  fill("dash", 20'000);
  const std::set<std::string> phases = cancel_everywhere(kBudgetBytes, "pmap");
  EXPECT_TRUE(phases.contains("comparing the log with the old index"));
  EXPECT_TRUE(phases.contains("rebuilding the index"));
}

TEST_F(CancelledStart, LeavesThePoolThatHasNoRoomForItsIndex) {
  fill("cuckoo", SIZE_MAX);
  const std::set<std::string> phases = cancel_everywhere(kBudgetBytes, "clevel");
  for (const char* phase : {"checking the log", "dropping dead records", "compacting the log",
                            "counting the records", "copying the items"}) {
    EXPECT_TRUE(phases.contains(phase)) << phase;
  }
}

}  // namespace
}  // namespace stillcached::testing
