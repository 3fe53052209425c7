// Writers, the cleaner and walks on threads of their own.

#include <atomic>
#include <thread>
#include <vector>

#include "tests/server/stream/random_changes.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

[[noreturn]] void fail_in_background(const std::exception& error) { die(error.what()); }

TEST(StreamRace, WalksUnderConcurrentWritersEndWithTheSameItems) {
  const std::uint64_t seed = test_seed();
  PairRig pair(pool_of(64), pool_of(512));
  for (std::uint64_t round = 0; round < 6; ++round) {
    {
      const Housekeeping of_primary(*pair.primary.store, 1, fail_in_background);
      const Housekeeping of_replica(*pair.replica.store, 1, fail_in_background);
      pair.does_chores = false;
      std::atomic<int> running{3};
      std::vector<std::jthread> writers;
      writers.reserve(3);
      for (std::uint64_t number = 0; number < 3; ++number) {
        writers.emplace_back([&, number] {
          RandomChanges changes(pair.primary, seed + 3 * round + number, 1500,
                                StoreUser::Chores::background);
          for (int count = 0; count < 3000; ++count) changes.change_one();
          --running;
        });
      }
      pair.connect();
      while (running > 0) {
        pair.step_primary();
        pair.step_replica();
      }
    }
    pair.does_chores = true;
    pair.expect_same_items();
    ASSERT_FALSE(HasFailure());
  }
  EXPECT_GT(pair.stream.position(), 20'000U);
}

TEST(HoldRule, AReaderWaitsForAChangeThatIsVisibleButNotYetReported) {
  struct SlowListener : ChangeListener {
    void note_item(std::string_view key, Hash hash, const NewItem& item, Value value) override {
      is_reporting = true;
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
      stream->note_item(key, hash, item, value);
    }
    void note_gone(std::string_view /*key*/, Hash /*hash*/) override {}
    void note_spared(std::string_view /*key*/) override {}
    void note_flush_all() override {}
    void note_flush_deadline(UnixTime /*deadline*/) override {}
    void note_flush_prefix(std::string_view /*prefix*/) override {}
    void note_time(UnixTime /*now*/) override {}
    void note_unknown_loss() override {}

    ChangeListener* stream = nullptr;
    std::atomic<bool> is_reporting{false};
  };

  for (const bool is_listing : {false, true}) {
    SlowListener slow;
    PairRig pair;
    slow.stream = &pair.stream;
    pair.primary.store->set_change_listener(&slow);
    pair.stream.note_time(ManualClock::kStart);
    replication::ReplyHold hold;
    {
      const std::jthread writer([&] { StoreUser(pair.primary).set("k", "v"); });
      while (!slow.is_reporting) std::this_thread::yield();
      Session session(*pair.primary.store);
      Batch batch(session);
      const Key key = batch.prepare("k");
      ASSERT_NE(batch.find(key), nullptr);
      pair.gate.hold_reply(batch, is_listing ? nullptr : &key, false, 1, hold);
    }
    EXPECT_EQ(hold.position, pair.stream.position());
  }
}

}  // namespace
}  // namespace stillcached::testing
