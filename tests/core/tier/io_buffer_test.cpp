#include "core/tier/io_buffer.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <random>

#include <gtest/gtest.h>

#include "tests/support/seed.h"

namespace stillcached {
namespace {

constexpr std::size_t kMiB = std::size_t{1} << 20;

TEST(IoBuffer, ComesFromTheHeapOnlyWhileTheArenaIsFull) {
  std::optional<IoBuffer> whole(std::in_place, IoBuffer::kArenaBytes);
  EXPECT_TRUE(whole->is_in_arena());
  EXPECT_FALSE(IoBuffer(kMiB).is_in_arena());
  whole.reset();
  EXPECT_TRUE(IoBuffer(kMiB).is_in_arena());
  EXPECT_FALSE(IoBuffer(IoBuffer::kArenaBytes + 1).is_in_arena());
}

TEST(IoBuffer, IsAlignedAndSharesNoByteWithAnother) {
  std::mt19937_64 random(testing::test_seed());
  std::array<std::unique_ptr<IoBuffer>, 64> buffers;
  for (int step = 0; step < 2000; ++step) {
    const std::size_t bytes = 1 + random() % (std::size_t{1} << random() % 25);
    auto fresh = std::make_unique<IoBuffer>(bytes);
    const std::span<std::byte> mine = fresh->bytes();
    ASSERT_EQ(mine.size(), bytes);
    ASSERT_EQ(reinterpret_cast<std::uintptr_t>(mine.data()) % kTierBlockBytes, 0U);
    ASSERT_TRUE(std::ranges::none_of(buffers, [&](const std::unique_ptr<IoBuffer>& other) {
      return other && other->bytes().data() < mine.data() + mine.size() &&
             mine.data() < other->bytes().data() + other->bytes().size();
    }));
    buffers.at(random() % buffers.size()) = std::move(fresh);
  }
  buffers = {};
  EXPECT_TRUE(IoBuffer(IoBuffer::kArenaBytes).is_in_arena());
}

}  // namespace
}  // namespace stillcached
