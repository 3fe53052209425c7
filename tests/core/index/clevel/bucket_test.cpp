#include "core/index/clevel/bucket.h"

#include <array>
#include <random>
#include <vector>

#include <gtest/gtest.h>

#include "tests/support/seed.h"

namespace stillcached::clevel {
namespace {

constexpr Reference kLargestReference = (Reference{1} << kReferenceBits) - 1;

TEST(ClevelEntry, TurnComesRoundAfterFourAndTouchesNothingElse) {
  const Entry first = Entry::live(~Hash{0}, kLargestReference);
  Entry entry = first;
  for (int turn = 1; turn <= 4; ++turn) {
    entry = entry.with_next_turn();
    EXPECT_EQ(entry == first, turn == 4);
    EXPECT_TRUE(entry.equals_but_for_turn(first));
    EXPECT_EQ(entry.reference(), kLargestReference);
    EXPECT_EQ(entry.as_tentative().as_live(), first);
  }
}

template <typename Predicate>
void expect_slots(SlotSet found, const Bucket& bucket, Predicate is_expected) {
  std::vector<int> expected;
  for (int position = 0; position < kSlotsPerBucket; ++position) {
    if (is_expected(bucket.slots[position].load())) expected.push_back(position);
  }
  std::vector<int> positions;
  for (const int position : found) positions.push_back(position);
  EXPECT_EQ(positions, expected);
  EXPECT_EQ(found.size(), std::ssize(expected));
}

TEST(ClevelBucket, SearchesAgreeWithALookAtEachSlot) {
  std::mt19937_64 random(testing::test_seed());
  const auto random_entry = [&random] {
    constexpr std::array<Hash, 4> kHashes = {0, 1, 0x8000, 0xffff};
    const Entry live = Entry::live(kHashes[random() % 4], random() % 2 ? 1 : kLargestReference);
    return std::array{Entry(), live, live.with_next_turn(), live.as_tentative()}[random() % 4];
  };
  for (int round = 0; round < 5000 && !HasFailure(); ++round) {
    Bucket bucket;
    for (Slot& slot : bucket.slots) slot = random_entry();
    const Entry wanted = random_entry();
    expect_slots(bucket.live(), bucket, [](Entry entry) { return entry.is_live(); });
    expect_slots(bucket.vacant(), bucket, [](Entry entry) { return entry.is_empty(); });
    expect_slots(bucket.labelled_like(wanted), bucket,
                 [wanted](Entry entry) { return entry.label() == wanted.label(); });
  }
}

}  // namespace
}  // namespace stillcached::clevel
