#include <unistd.h>

#include <filesystem>
#include <stdexcept>
#include <string>

#include <gtest/gtest.h>

#include "core/pool/create_pool_file.h"
#include "core/pool/free_extents.h"
#include "core/pool/memory_pool.h"
#include "core/pool/pool_damage.h"
#include "core/pool/pool_file.h"

namespace stillcached {
namespace {

namespace fs = std::filesystem;
constexpr std::size_t kMiB = std::size_t{1} << 20;

TEST(PoolGeometry, ExtentsGrowWithTheBudgetAndATinyOneIsRoundedUp) {
  EXPECT_EQ(PoolGeometry::for_budget(kMiB).budget_bytes(), 4 * kMiB);
  EXPECT_EQ(PoolGeometry::for_budget(64 * kMiB).extent_bytes, kMiB / 4);
  EXPECT_EQ(PoolGeometry::for_budget(100 * kMiB).budget_bytes(), 100 * kMiB);
  EXPECT_EQ(PoolGeometry::for_budget(100'000 * kMiB).extent_bytes, 2 * kMiB);
  for (const auto& [budget, extent] : {std::pair(4 * kMiB, kMiB / 64),
                                       {101 * kMiB, kMiB / 8},
                                       {1024 * kMiB, kMiB},
                                       {100'000 * kMiB, 2 * kMiB}}) {
    const PoolGeometry finer = PoolGeometry::for_budget(budget).with_smaller_extents();
    EXPECT_EQ(std::pair(finer.budget_bytes(), finer.extent_bytes), std::pair(budget, extent));
  }
}

TEST(FreeExtents, EachClaimGetsSomeAfterTheWeakerOnesAreRefused) {
  const MemoryPool memory(PoolGeometry::for_budget(4 * kMiB));
  Persistence none;
  const Pool pool(memory.memory(), none);
  FreeExtents extents(pool);
  std::size_t total = 0;
  for (const Claim claim : {Claim::items, Claim::index, Claim::tombstones, Claim::cleaning}) {
    EXPECT_EQ(extents.is_starved(), claim > Claim::items);
    const std::size_t before = total;
    while (extents.take(claim)) ++total;
    EXPECT_GT(total, before);
  }
  EXPECT_EQ(total, pool.extent_count());
}

TEST(Pool, NeedsOneSoundCopyOfItsIdentity) {
  const MemoryPool memory(PoolGeometry::for_budget(4 * kMiB));
  Persistence none;
  const Pool pool(memory.memory(), none);
  pool.root().identity.hash_seed ^= 1;
  EXPECT_EQ(Pool(memory.memory(), none).identity(), pool.identity());
  pool.root().spare_identity.table_rows ^= 1;
  EXPECT_THROW(Pool(memory.memory(), none), PoolDamage);
}

TEST(CheckedWord, ShowsEveryFlipOfOneOrTwoBitsOfItsValueAndEveryWipe) {
  for (const std::uint64_t value : {0ULL, 1ULL, 65520ULL, 0x123456789abcULL, 0xffffffffffffULL}) {
    CheckedWord word;
    word = value;
    ASSERT_EQ(word.try_load(), value);
    auto& bits = reinterpret_cast<std::atomic<std::uint64_t>&>(word);
    const std::uint64_t sound = bits;
    for (int first = 0; first < 64; ++first) {
      for (int second = first; second < std::max(first + 1, CheckedWord::kValueBits); ++second) {
        bits = sound ^ (1ULL << first | 1ULL << second);
        ASSERT_FALSE(word.try_load()) << first << " " << second;
      }
    }
    for (const std::uint64_t wiped : {0ULL, ~0ULL}) {
      bits = wiped;
      EXPECT_FALSE(word.try_load());
    }
  }
}

class PoolFiles : public ::testing::Test {
 protected:
  PoolFiles() { fs::create_directory(directory); }
  ~PoolFiles() override { fs::remove_all(directory); }

  const fs::path directory = fs::temp_directory_path() / ("pool_test." + std::to_string(getpid()));
  const fs::path path = directory / "cache.pool";
};

TEST_F(PoolFiles, HoldTheWholeBudgetWithLittleOverheadAndNoOtherFile) {
  for (const std::size_t budget_mib : {4, 5, 7, 33, 127, 513}) {
    const auto geometry = PoolGeometry::for_budget(budget_mib * kMiB);
    create_pool_file(path, geometry);
    const PoolFile file(path);
    EXPECT_EQ(FreeExtents(file.pool()).count(), geometry.extent_count);
    EXPECT_LT(fs::file_size(path), (budget_mib + 7) * kMiB);
    EXPECT_EQ(fs::status(path).permissions(), fs::perms::owner_read | fs::perms::owner_write);
    EXPECT_EQ(std::distance(fs::directory_iterator(directory), {}), 1);
    fs::remove(path);
  }
}

TEST_F(PoolFiles, OnlyACopyBreaksContinuity) {
  const auto token_of = [](const fs::path& pool_path) {
    return PoolFile(pool_path).pool().memory().continuity_token;
  };
  create_pool_file(path, PoolGeometry::for_budget(4 * kMiB));
  const std::uint64_t token = token_of(path);
  fs::copy_file(path, directory / "copy");
  fs::rename(path, directory / "renamed");
  EXPECT_EQ(token_of(directory / "renamed"), token);
  EXPECT_NE(token_of(directory / "copy"), token);
}

}  // namespace
}  // namespace stillcached
