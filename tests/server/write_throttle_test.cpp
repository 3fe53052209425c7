#include "server/commands/write_throttle.h"

#include <gtest/gtest.h>

namespace stillcached {
namespace {

using namespace std::chrono_literals;

/// The megabytes that a worker gets to store in a second, in sets of `bytes`, if it is woken every
/// 200 µs.
double megabytes_stored(double pressure, std::size_t bytes) {
  WriteThrottle throttle;
  const WriteThrottle::Time start = WriteThrottle::Time() + 1h;
  std::size_t stored_bytes = 0;
  for (WriteThrottle::Time now = start; now < start + 1s; now += 1us) {
    if (throttle.may_hold() && throttle.holds(now)) {
      now += 200us;
      continue;
    }
    stored_bytes += bytes;
    if (throttle.note_stored(bytes)) throttle.charge(pressure, now);
  }
  return static_cast<double>(stored_bytes) / 1e6;
}

TEST(WriteThrottle, HoldsNothingWithoutPressure) { EXPECT_EQ(megabytes_stored(0, 16'000), 16'000); }

TEST(WriteThrottle, HalvesTheRateWithEachEighthOfThePressure) {
  for (const std::size_t bytes : {4000, 50'000}) {
    EXPECT_NEAR(megabytes_stored(0.5, bytes), 164, 2);
    EXPECT_NEAR(megabytes_stored(0.625, bytes), 82, 1);
    EXPECT_NEAR(megabytes_stored(1, bytes), 10.2, 0.2);
  }
}

TEST(WriteThrottle, MakesNobodyWaitLongForAHugeValue) {
  WriteThrottle throttle;
  const WriteThrottle::Time now = WriteThrottle::Time() + 1h;
  ASSERT_TRUE(throttle.note_stored(100'000'000));
  throttle.charge(1, now);
  EXPECT_TRUE(throttle.holds(now + 9ms));
  EXPECT_FALSE(throttle.holds(now + 10ms));
}

}  // namespace
}  // namespace stillcached
