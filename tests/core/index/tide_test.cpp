/// Waves of keys come and go under real threads, so that tables are purged, compacted and shrunk
/// and segments merged, while readers watch the keys that stay.
#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <string>
#include <thread>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/index/engines.h"
#include "tests/core/index/key_model.h"

namespace stillcached::testing {
namespace {

template <typename Engine>
class IndexTide : public EngineTest<Engine> {
 protected:
  static constexpr std::uint64_t kSettledKeys = 300;
  static constexpr std::uint64_t kWriters = 2;
  static constexpr std::uint64_t kKeysInWave = 5'000;

  /// Also keeps rewriting a share of the settled keys, whose versions it counts in `versions_`.
  void make_wave(std::uint64_t wave, std::uint64_t writer) {
    IndexUser<Engine> own(this->rig);
    const std::uint64_t first = kSettledKeys + (wave * kWriters + writer) * kKeysInWave;
    for (std::uint64_t key = first; key < first + kKeysInWave; ++key) ASSERT_TRUE(own.insert(key));
    for (std::uint64_t key = first; key < first + kKeysInWave; ++key) {
      ASSERT_EQ(own.find(key), FakeRecords::reference(key));
      own.erase(key);
      ASSERT_EQ(own.find(key), kNoReference);
      rewrite_settled(own, key % (kSettledKeys / kWriters) * kWriters + writer);
    }
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::minutes(1);
    for (std::uint64_t key = writer; this->stats().resizing;
         key = (key + kWriters) % kSettledKeys) {
      ASSERT_TRUE(std::chrono::steady_clock::now() < deadline) << "a resize never ends";
      if (versions_[key] < 60'000) rewrite_settled(own, key);
      std::this_thread::yield();
    }
  }

  void rewrite_settled(IndexUser<Engine>& own, std::uint64_t key) {
    own.replace(key, versions_[key], versions_[key] + 1);
    ++versions_[key];
  }

  void watch(const std::stop_token& stop) {
    IndexUser<Engine> own(this->rig);
    while (!stop.stop_requested()) {
      std::vector<bool> scanned(kSettledKeys);
      own.scan([&](Reference reference) {
        const std::uint64_t key = FakeRecords::key_of(reference);
        if (key < kSettledKeys) scanned[key] = true;
      });
      for (std::uint64_t key = 0; key < kSettledKeys; ++key) {
        ASSERT_TRUE(scanned[key]);
        const std::uint64_t least = versions_[key];
        const Reference found = own.find(key);
        ASSERT_NE(found, kNoReference);
        ASSERT_GE(FakeRecords::version_of(found), least);
      }
      std::this_thread::yield();
    }
  }

  std::vector<std::atomic<std::uint64_t>> versions_ =
      std::vector<std::atomic<std::uint64_t>>(kSettledKeys);
};
TYPED_TEST_SUITE(IndexTide, Engines);

TYPED_TEST(IndexTide, KeepsTheKeysThatStay) {
  // Lets other threads in between the halves of a move, even on one core.
  this->rig.persistence.observer = [](const ObservedPersistence::Call& call) {
    if (call.type == ObservedPersistence::Call::Type::flush && call.bytes > kCacheLineBytes) {
      std::this_thread::yield();
    }
  };
  for (std::uint64_t key = 0; key < this->kSettledKeys; ++key) ASSERT_TRUE(this->user.insert(key));
  {
    const RehashThreads rehash_threads = this->rig.start_rehash_threads(2);
    const std::jthread reader([this](const std::stop_token& stop) { this->watch(stop); });
    for (std::uint64_t wave = 0; wave < 8 && !this->HasFailure(); ++wave) {
      std::vector<std::jthread> writers(this->kWriters);
      for (std::uint64_t writer = 0; writer < this->kWriters; ++writer) {
        writers[writer] = std::jthread([this, wave, writer] { this->make_wave(wave, writer); });
      }
    }
  }
  ASSERT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
  const IndexAudit audit = this->user.self_check();
  EXPECT_EQ(audit.faults, std::vector<std::string>());
  EXPECT_EQ(audit.distinct_references, this->kSettledKeys);
  EXPECT_TRUE(leaks_no_extent(this->rig));
  if (kShrinks<TypeParam>) {
    EXPECT_GE(detail(this->rig, TypeParam::kName == "dash" ? "merges" : "shrinks"), 8U);
  }
}

}  // namespace
}  // namespace stillcached::testing
