// A power cut under a pool on a disk: any sector that was not synced may be old or new.

#include <cstring>
#include <random>

#include "tests/core/store_rig.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

class Disk {
 public:
  explicit Disk(std::span<const std::byte> cache)
      : cache_(cache), synced_(cache.begin(), cache.end()) {}

  void sync(const ObservedPersistence::Call& call) {
    const std::size_t start = static_cast<const std::byte*>(call.address) - cache_.data();
    for (std::size_t sector = start / kSectorBytes; sector * kSectorBytes < start + call.bytes;
         ++sector) {
      write(synced_, sector);
    }
  }

  std::vector<std::byte> cut(std::mt19937_64& random) const {
    std::vector<std::byte> image = synced_;
    const std::uint64_t written_of_four = random() % 4;
    for (std::size_t sector = 0; sector < image.size() / kSectorBytes; ++sector) {
      if (random() % 4 < written_of_four) write(image, sector);
    }
    return image;
  }

 private:
  static constexpr std::size_t kSectorBytes = 512;

  void write(std::vector<std::byte>& image, std::size_t sector) const {
    std::memcpy(&image[sector * kSectorBytes], &cache_[sector * kSectorBytes], kSectorBytes);
  }

  std::span<const std::byte> cache_;
  std::vector<std::byte> synced_;
};

/// Every state that each key has had since the last sync. The empty string stands for none.
using Histories = std::vector<std::vector<std::string>>;

void expect_no_older_than_the_last_sync(StoreRig& rig, const Histories& histories) {
  StoreUser user(rig);
  for (std::size_t key = 0; key < histories.size(); ++key) {
    const std::string found = user.get(key_of(key)).value_or(Stored{}).value;
    ASSERT_GT(std::ranges::count(histories[key], found), 0) << key_of(key);
  }
}

TEST(DiskImages, LoseNothingThatWasSyncedWhileTheCleanerReusesSegments) {
  ManualClock clock;
  const RigOptions options = {
      .method = Method::syncs,
      .when_full = WhenFull::refuse,
      .geometry = {.extent_bytes = kTinyPool.extent_bytes, .extent_count = 32}};
  StoreRig rig(options, clock);
  std::mt19937_64 random(test_seed());
  Disk disk(rig.image());
  Histories histories(1200, {""});
  std::size_t images = 0;
  const auto cut_power = [&] {
    ++images;
    StoreRig restarted(options, clock, disk.cut(random), true);
    expect_no_older_than_the_last_sync(restarted, histories);
  };
  rig.persistence.observer = [&](const ObservedPersistence::Call& call) {
    if (random() % 8 == 0 && !HasFailure()) cut_power();
    disk.sync(call);
  };

  std::array users = {StoreUser(rig), StoreUser(rig)};
  for (std::uint64_t write = 1; write < 30'000 && !HasFailure(); ++write) {
    const std::size_t key = random() % histories.size();
    const std::size_t bytes = random() % 4 == 0 ? 0 : (random() % 50 == 0 ? 2500 : 120);
    const std::string& value = histories[key].emplace_back(value_of(write, bytes));
    StoreUser& user = users[write % 2];
    ASSERT_TRUE(value.empty() ? user.erase(key_of(key)) : user.set(key_of(key), value));
    if (write % 997 == 0) {
      const std::string prefix = key_of(10 + random() % 90);
      for (std::size_t other = 0; other < histories.size(); ++other) {
        if (key_of(other).starts_with(prefix)) histories[other].emplace_back();
      }
      user.flush_prefix(prefix);
    }
    if (write % 301 == 0) cut_power();
    if (write % 700 != 0) continue;
    rig.store->catalog().segments().syncs().run();
    for (auto& history : histories) history.erase(history.begin(), history.end() - 1);
  }
  EXPECT_GT(images, 150U);
  EXPECT_GT(rig.store->cleaner().counters().prefix_sweeps.value(), 20U);
  EXPECT_GT(rig.store->stats().segments_cleaned, 100U);
}

}  // namespace
}  // namespace stillcached::testing
