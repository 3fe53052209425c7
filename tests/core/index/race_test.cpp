/// Every engine under real threads: readers, writers, a scanner and rehash threads.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <random>
#include <thread>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/index/engines.h"
#include "tests/core/index/key_model.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using namespace std::chrono_literals;

/// Gives up the CPU once in `period` calls. That widens the gap which the caller is in, and on
/// waking it interrupts some other thread at a random place.
void sometimes_sleep(unsigned period) {
  thread_local unsigned calls = 0;
  if (++calls % period == 0) std::this_thread::sleep_for(10us);
}

/// A key's writes are numbered from 1, and the number alone says what the key holds after each. So
/// a reader can tell which results are allowed from the writes that overlap its call.
struct KeyHistory {
  static constexpr std::uint32_t kMaxWrites = 60'000;

  static bool is_erased_by(std::uint32_t write) { return write % 3 == 0; }
  static Reference after(std::uint64_t key, std::uint32_t write) {
    return is_erased_by(write) ? kNoReference : FakeRecords::reference(key, write);
  }

  std::atomic<std::uint32_t> started{0};
  std::atomic<std::uint32_t> finished{0};
  /// The records of the writes up to this one are gone, as if the cleaner had reused their space.
  std::atomic<std::uint32_t> reclaimed{0};
};

template <typename Engine>
class Race {
 public:
  static constexpr std::uint64_t kKeys = 48'000;
  static constexpr std::uint64_t kWriters = 2;

  explicit Race(std::uint64_t seed) : seed_(seed), histories_(kKeys) {
    rig_.persistence.observer = [](const auto&) { sometimes_sleep(1024); };
    rig_.records.before_hashing = [this](std::span<const Reference> references) {
      sometimes_sleep(16);
      for (const Reference reference : references) expect_readable(reference, "the hasher");
    };
  }

  void run() {
    {
      const RehashThreads rehash_threads = rig_.start_rehash_threads(3);
      std::vector<std::jthread> threads;
      for (std::uint64_t thread = 0; thread < kWriters; ++thread) {
        threads.emplace_back([this, thread] {
          write(thread);
          --writers_left_;
        });
        threads.emplace_back([this, thread] { read(kWriters + thread); });
      }
      threads.emplace_back([this] { scan(); });
    }
    check_final_state();
  }

  std::uint64_t count_of(std::string_view path) { return detail(rig_, path); }
  std::uint64_t resizes() { return rig_.engine->stats().resizes; }

 private:
  struct Removal {
    Epochs::Ticket ticket;
    std::uint64_t key;
    std::uint32_t write;
  };

  /// Stable keys are written once. Of the others, the oldest few get half of all the attention.
  static bool is_stable(std::uint64_t key) { return key / kWriters % 2 == 0; }
  static std::uint64_t pick(std::mt19937_64& random, std::uint64_t limit) {
    return random() % (random() % 2 == 0 ? limit : std::min<std::uint64_t>(limit, 64));
  }

  bool is_running() const { return writers_left_ > 0 && !has_failed_; }

  void fail(std::uint64_t key, const char* what, Reference reference) {
    if (has_failed_.exchange(true)) return;
    ADD_FAILURE() << what << ": key " << key << ", version " << FakeRecords::version_of(reference);
  }

  void expect_readable(Reference reference, const char* reader) {
    const std::uint64_t key = FakeRecords::key_of(reference);
    const std::uint64_t write = FakeRecords::version_of(reference);
    if (key < kKeys && write > histories_[key].reclaimed && write <= histories_[key].started)
      return;
    SCOPED_TRACE(reader);
    fail(key, "handed a reference that is not readable in this epoch", reference);
  }

  void write(std::uint64_t writer) {
    std::mt19937_64 random(seed_ + writer);
    IndexUser<Engine> user(rig_);
    std::deque<Removal> removals;
    for (std::uint64_t fresh = writer; fresh < kKeys && !has_failed_; fresh += kWriters) {
      write_next(user, fresh, removals);
      if (writer == 0) key_limit_ = fresh + 1;
      for (int rewrite = 0; rewrite < 2; ++rewrite) {
        const std::uint64_t key = pick(random, fresh / kWriters + 1) * kWriters + writer;
        if (!is_stable(key)) write_next(user, key, removals);
      }
      while (!removals.empty() && rig_.epochs.has_passed(removals.front().ticket)) {
        histories_[removals.front().key].reclaimed = removals.front().write;
        removals.pop_front();
      }
    }
  }

  void write_next(IndexUser<Engine>& user, std::uint64_t key, std::deque<Removal>& removals) {
    KeyHistory& history = histories_[key];
    const std::uint32_t last = history.finished;
    if (last == KeyHistory::kMaxWrites) return;
    if (const Reference found = user.find(key); found != KeyHistory::after(key, last)) {
      return fail(key, "a writer does not find its own last write", found);
    }
    history.started = last + 1;
    if (KeyHistory::is_erased_by(last)) {
      if (!user.insert(key, last + 1)) return fail(key, "no room", kNoReference);
    } else {
      KeyHistory::is_erased_by(last + 1) ? user.erase(key, last)
                                         : user.replace(key, last, last + 1);
      removals.push_back({rig_.epochs.take_ticket(), key, last});
    }
    history.finished = last + 1;
  }

  void read(std::uint64_t reader) {
    std::mt19937_64 random(seed_ + reader);
    IndexUser<Engine> user(rig_);
    std::vector<std::uint32_t> seen(kKeys);
    while (is_running()) {
      const std::uint64_t key = pick(random, key_limit_);
      std::uint32_t write = std::max(seen[key], histories_[key].finished.load());
      const Reference found = user.in_epoch([&](Engine& engine) {
        engine.prefetch_buckets(user.hash(key));
        engine.for_each_candidate(user.hash(key), [](Reference) {});
        return engine.find(user.hash(key), [&](Reference candidate) {
          sometimes_sleep(512);
          expect_readable(candidate, "is_key");
          return FakeRecords::key_of(candidate) == key;
        });
      });
      const std::uint32_t newest = histories_[key].started;
      while (write <= newest && KeyHistory::after(key, write) != found) ++write;
      if (write > newest) {
        fail(key, found == kNoReference ? "missed a key" : "found an old version", found);
      }
      seen[key] = write;
    }
  }

  void scan() {
    IndexUser<Engine> user(rig_);
    while (is_running()) {
      std::vector<bool> owed(kKeys);
      for (std::uint64_t key = 0; key < key_limit_; ++key) {
        owed[key] = is_stable(key) && histories_[key].finished > 0;
      }
      const auto visit = [&](Reference reference) {
        expect_readable(reference, "a scan");
        owed[FakeRecords::key_of(reference) % kKeys] = false;
      };
      user.scan(visit, [] { sometimes_sleep(4); });
      const std::uint64_t missed = std::ranges::find(owed, true) - owed.begin();
      if (missed < kKeys) fail(missed, "a scan missed a stable key", kNoReference);
    }
  }

  void check_final_state() {
    if (has_failed_) return;
    IndexUser<Engine> user(rig_);
    ASSERT_EQ(user.finish_resizing(), ResizeOutcome::idle);
    std::uint64_t present = 0;
    for (std::uint64_t key = 0; key < kKeys; ++key) {
      const Reference expected = KeyHistory::after(key, histories_[key].finished);
      ASSERT_EQ(user.find(key), expected) << "key " << key;
      if (expected != kNoReference) ++present;
    }
    const IndexAudit audit = user.self_check();
    EXPECT_EQ(audit.faults, std::vector<std::string>{});
    EXPECT_EQ(audit.distinct_references, present);
    EXPECT_TRUE(leaks_no_extent(rig_));
  }

  const std::uint64_t seed_;
  std::vector<KeyHistory> histories_;
  IndexRig<Engine> rig_;
  std::atomic<std::uint64_t> key_limit_{1};
  std::atomic<std::uint64_t> writers_left_{kWriters};
  std::atomic<bool> has_failed_{false};
};

/// The counters of paths that only a real race can take. Each engine's own tests force the others.
std::vector<std::string_view> paths_of_a_race(std::string_view engine) {
  if (engine == "dash" || engine == "dash-lh") return {"read_retries"};
  if (engine == "pmap") return {"write_retries", "flushes_helped"};
  if (engine == "dlht") return {"read_retries", "write_retries", "transfers_awaited"};
  if (engine == "cuckoo") return {"read_retries", "spoilt_paths"};
  return {};
}

template <typename Engine>
using IndexRace = EngineTest<Engine>;
TYPED_TEST_SUITE(IndexRace, Engines);

TYPED_TEST(IndexRace, StaysLinearizableThroughResizes) {
  // Small tables resize most often, so several short races meet more than a long one.
  std::mt19937_64 seeds(test_seed());
  std::vector<std::string_view> untaken = paths_of_a_race(TypeParam::kName);
  for (int round = 0; (round < 4 || !untaken.empty()) && !this->HasFailure(); ++round) {
    ASSERT_LT(round, 400) << untaken.front() << " never rose";
    Race<TypeParam> race(seeds());
    race.run();
    std::erase_if(untaken, [&](std::string_view path) { return race.count_of(path) > 0; });
    EXPECT_GE(race.resizes(), this->kSeveralResizes);
  }
}

TYPED_TEST(IndexRace, RehashThreadsMoveMostSlotsUnderAPacedLoad) {
  {
    const RehashThreads rehash_threads = this->rig.start_rehash_threads(2);
    while (this->model.size() < this->kManyKeys) {
      ASSERT_TRUE(this->model.add_keys(this->user, 16));
      // The load waits for the threads, so the result does not depend on how busy the machine is.
      const auto deadline = std::chrono::steady_clock::now() + 1min;
      for (Backoff backoff; this->stats().resizing; backoff.pause()) {
        ASSERT_TRUE(std::chrono::steady_clock::now() < deadline) << "a resize never ends";
      }
    }
  }
  const IndexStats stats = this->stats();
  EXPECT_GT(stats.slots_moved_in_background, 9 * stats.slots_moved_by_writers);
  EXPECT_TRUE(this->met_several_resizes());
  EXPECT_TRUE(this->model.agrees_with(this->user));
}

}  // namespace
}  // namespace stillcached::testing
