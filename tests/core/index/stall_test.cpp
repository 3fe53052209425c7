/// Holds one thread still in the middle of a call, and has the others go on.
///
/// The thread is held inside a hook: a flush, a fence, the hasher or `is_key`. The other threads'
/// calls are made from that hook, with an epoch participant of their own. To the engine that is a
/// thread that lost the CPU, but a seed replays it, and every one of the steps can be tried. A call
/// that waits for the held thread never returns, which the watchdog reports.
#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstring>
#include <future>
#include <random>
#include <span>
#include <thread>
#include <utility>
#include <vector>

#include <gtest/gtest.h>

#include "core/base/check.h"
#include "tests/core/index/engines.h"
#include "tests/core/index/key_model.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

/// Aborts unless it is destroyed within far more time than any test here needs.
class Watchdog {
 public:
  Watchdog()
      : thread_([finished = finished_.get_future()] {
          if (finished.wait_for(std::chrono::minutes(2)) == std::future_status::ready) return;
          die("a call waits for the thread that the test holds still");
        }) {}
  ~Watchdog() { finished_.set_value(); }

 private:
  std::promise<void> finished_;
  std::jthread thread_;
};

/// Whether a stalled rehash thread may hold up the writers of the segment that it splits, a segment
/// being a range of the hash's top bits. If not, it may hold up no request at all.
template <typename Engine>
constexpr bool kLocksSplittingSegment = std::is_same_v<Engine, DashIndex>;

template <typename Engine>
class IndexStall : public EngineTest<Engine> {
 protected:
  /// For an engine that locks a segment, the test must know which. It grows the index until no
  /// segment spans more than a sixteenth of the hashes, and then crowds only the first sixteenth.
  bool is_crowded(std::uint64_t key) const {
    return !kLocksSplittingSegment<Engine> || this->user.hash(key) >> 60 == 0;
  }
  bool must_not_wait(std::uint64_t key) const {
    return !kLocksSplittingSegment<Engine> || !is_crowded(key);
  }

  void prepare_segments() {
    ASSERT_TRUE(this->model.add_keys(this->user, 40'000));
    ASSERT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
    // With this much room, no insert elsewhere asks for a split.
    for (std::uint64_t key = 0; key < this->model.key_limit(); ++key) {
      if (!is_crowded(key) && key % 2 != 0) this->model.erase(this->user, key);
    }
  }

  void add_crowded_key() {
    std::uint64_t key = this->model.key_limit();
    while (!is_crowded(key)) ++key;
    ASSERT_TRUE(this->model.set(this->user, key));
  }

  /// One step of a rehash thread, which is held at each call that it makes.
  ResizeOutcome step_with_stalls() {
    is_rehashing_ = true;
    const ResizeOutcome outcome = rehasher_.resize_step();
    is_rehashing_ = false;
    return outcome;
  }

  void set_hooks() {
    this->rig.records.before_hashing = [this](std::span<const Reference> references) {
      if (!is_rehashing_) return;
      in_hand_.assign(references.begin(), references.end());
      stall();
    };
    this->rig.persistence.observer = [this](const ObservedPersistence::Call& call) {
      if (!is_rehashing_) return;
      if (call.kind == FlushKind::moved_slot) note_moved_references(call);
      stall();
    };
  }

  std::mt19937_64 random_{test_seed()};
  std::uint64_t stalls_ = 0;
  std::uint64_t inserts_ = 0;
  std::uint64_t refused_inserts_ = 0;
  std::uint64_t writes_to_keys_in_hand_ = 0;

 private:
  static constexpr std::size_t kMaxInHand = 16;

  /// A guess that only steers the requests: a slot is likely a word that ends in its reference.
  void note_moved_references(const ObservedPersistence::Call& flush) {
    for (std::size_t offset = 0; offset + 8 <= std::min(flush.bytes, kCacheLineBytes);
         offset += 8) {
      Reference word = 0;
      std::memcpy(&word, static_cast<const std::byte*>(flush.address) + offset, sizeof(word));
      word &= (Reference{1} << kReferenceBits) - 1;
      if (!this->model.contains(FakeRecords::key_of(word))) continue;
      if (in_hand_.size() >= kMaxInHand) in_hand_.clear();
      in_hand_.push_back(word);
    }
  }

  void stall() {
    if (this->HasFatalFailure()) return;
    is_rehashing_ = false;
    ++stalls_;
    // Not at every stall, or a step that starts over when it is disturbed would never end.
    if (!in_hand_.empty() && random_() % 2 == 0) {
      const std::uint64_t key = FakeRecords::key_of(in_hand_[random_() % in_hand_.size()]);
      if (must_not_wait(key)) {
        make_requests(key);
        ++writes_to_keys_in_hand_;
      }
    }
    std::uint64_t key = 0;
    do {
      key = random_() % this->model.key_limit();
    } while (!must_not_wait(key) || !this->model.contains(key));
    make_requests(key);
    is_rehashing_ = true;
  }

  /// Leaves as many keys as it found, so that the index grows only where the test wants it to.
  void make_requests(std::uint64_t key) {
    ASSERT_TRUE(this->model.agrees_on(this->user, key));
    if (!this->model.contains(key)) return;
    const std::uint64_t choice = random_() % 3;
    if (choice == 0) {
      this->model.set(this->user, key);
    } else {
      this->model.erase(this->user, key);
      ASSERT_TRUE(this->model.agrees_on(this->user, key));
      // Either the key comes back, or it stays away and is seen not to return by itself.
      if (choice == 1) key = absent_key();
      insert(key);
    }
    ASSERT_TRUE(this->model.agrees_on(this->user, key));
  }

  std::uint64_t absent_key() {
    std::uint64_t key = random_() % this->model.key_limit();
    while (this->model.contains(key) || !must_not_wait(key)) ++key;
    return key;
  }

  void insert(std::uint64_t key) {
    ++inserts_;
    if (this->model.try_insert(this->user, key)) return;
    this->user.in_epoch([&](Engine& engine) { engine.make_room(this->user.hash(key)); });
    if (!this->model.try_insert(this->user, key)) ++refused_inserts_;
  }

  Watchdog watchdog_;
  IndexUser<Engine> rehasher_{this->rig};
  bool is_rehashing_ = false;
  std::vector<Reference> in_hand_;  ///< what the rehash thread has lately hashed or moved
};
TYPED_TEST_SUITE(IndexStall, Engines);

/// Dash-LH chooses which segment it locks, and DLHT calls no hook. They have tests of their own.
using SteerableEngines = ::testing::Types<DashIndex, ClevelIndex, PmapIndex, CuckooIndex>;
template <typename Engine>
using RehashStall = IndexStall<Engine>;
TYPED_TEST_SUITE(RehashStall, SteerableEngines);

TYPED_TEST(RehashStall, RequestsCompleteAtEveryStepOfAStalledRehashThread) {
  if (kLocksSplittingSegment<TypeParam>) {
    ASSERT_NO_FATAL_FAILURE(this->prepare_segments());
  }
  this->set_hooks();
  const IndexStats before = this->stats();
  const std::uint64_t wanted_resizes = kLocksSplittingSegment<TypeParam> ? 12 : 3;
  while (this->stats().resizes < before.resizes + wanted_resizes) {
    for (int key = 0; key < 8; ++key) ASSERT_NO_FATAL_FAILURE(this->add_crowded_key());
    while (this->step_with_stalls() == ResizeOutcome::progressed) {
    }
    ASSERT_FALSE(this->HasFatalFailure());
  }
  EXPECT_TRUE(this->model.agrees_with(this->user));
  EXPECT_GT(this->stats().slots_moved_in_background, before.slots_moved_in_background);
  EXPECT_GT(this->stalls_, 4 * wanted_resizes);
  EXPECT_LE(this->refused_inserts_, this->inserts_ / 100);
  if (!kLocksSplittingSegment<TypeParam>) {
    EXPECT_GT(this->writes_to_keys_in_hand_, 0U);
  }
}

TYPED_TEST(IndexStall, OnlyAResizeOfAWholeTableShowsItsProgress) {
  std::uint64_t steps_part_way = 0;
  while (this->model.size() < this->kManyKeys) {
    ASSERT_TRUE(this->model.add_keys(this->user, 16));
    while (this->user.resize_step() == ResizeOutcome::progressed) {
      const double progress = this->stats().resize_progress.value_or(0);
      ASSERT_TRUE(progress >= 0 && progress <= 1) << progress;
      if (progress > 0 && progress < 1) ++steps_part_way;
    }
  }
  this->user.finish_resizing();
  EXPECT_FALSE(this->stats().resize_progress);
  EXPECT_EQ(steps_part_way == 0, TypeParam::kName.starts_with("dash"));
}

TYPED_TEST(IndexStall, StalledReaderFindsAKeyThatIsMovedMeanwhile) {
  // Keys come in pairs of one hash, so a reader can be held at the twin of the key that it wants.
  this->rig.records.hash_of = [](std::uint64_t key) { return FakeRecords::scatter(key / 2); };
  IndexUser<TypeParam> reader(this->rig);
  std::uint64_t stalls_with_moves = 0;
  const auto let_others_work = [&] {
    const std::uint64_t moved_before = this->stats().slots_moved_in_background;
    for (int key = 0; key < 16; ++key) this->model.try_insert(this->user, this->model.key_limit());
    while (this->user.resize_step() == ResizeOutcome::progressed) {
    }
    if (this->stats().slots_moved_in_background > moved_before) ++stalls_with_moves;
  };
  // Several readers are held at once, each inside the one before, so that a resize meets many.
  const auto read = [&](const auto& self, TypeParam& engine, int readers) -> void {
    if (readers == 0) return let_others_work();
    const std::uint64_t key = this->random_() % this->model.key_limit();
    bool was_held = false;
    const Reference found = engine.find(reader.hash(key), [&](Reference candidate) {
      if (FakeRecords::key_of(candidate) == key) return true;
      if (!std::exchange(was_held, true)) self(self, engine, readers - 1);
      return false;
    });
    EXPECT_EQ(found, this->model.at(key));
    if (!was_held) self(self, engine, readers - 1);
  };
  while (this->model.size() < this->kManyKeys && !this->HasFailure()) {
    ASSERT_TRUE(this->model.add_keys(this->user, 2));
    reader.in_epoch([&](TypeParam& engine) { read(read, engine, 64); });
  }
  EXPECT_GE(stalls_with_moves, this->kSeveralResizes);
  EXPECT_TRUE(this->model.agrees_with(this->user));
}

}  // namespace
}  // namespace stillcached::testing
