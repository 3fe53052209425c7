#include <atomic>
#include <future>
#include <memory>

#include <gtest/gtest.h>

#include "core/base/background_thread.h"
#include "core/base/epochs.h"
#include "core/base/text.h"

namespace stillcached {
namespace {

using namespace std::chrono_literals;

TEST(Epochs, ATicketWaitsOnlyForThoseWhoEnteredBeforeIt) {
  Epochs epochs;
  EpochParticipant early(epochs);
  EpochParticipant late(epochs);
  auto early_guard = std::make_unique<EpochGuard>(early);
  const Epochs::Ticket ticket = epochs.take_ticket();
  const EpochGuard late_guard(late);
  EXPECT_FALSE(epochs.has_passed(ticket));
  early_guard.reset();
  EXPECT_TRUE(epochs.has_passed(ticket));
}

TEST(Epochs, SeatsAreUsedAgain) {
  Epochs epochs;
  for (std::size_t round = 0; round < 2 * Epochs::kMaxParticipants; ++round) {
    EpochParticipant participant(epochs);
    const EpochGuard guard(participant);
    ASSERT_FALSE(epochs.has_passed(epochs.take_ticket()));
  }
}

TEST(BackgroundThread, ARingEndsItsRestAndSoDoesItsDestruction) {
  Doorbell doorbell;
  std::promise<void> second_step;
  int steps = 0;
  doorbell.ring();
  const BackgroundThread thread("test", doorbell, [&] {
    if (++steps == 2) second_step.set_value();
    return 1h;
  });
  EXPECT_EQ(second_step.get_future().wait_for(60s), std::future_status::ready);
}

TEST(Text, SizesGetTheLargestUnitThatFits) {
  EXPECT_EQ(format_bytes(512), "0.5 KiB");
  EXPECT_EQ(format_bytes(std::uint64_t{3} << 29), "1.5 GiB");
  EXPECT_EQ(format_bytes(std::uint64_t{1} << 50), "1024.0 TiB");
}

TEST(Text, ControlCharactersAreSpeltOut) {
  EXPECT_EQ(printable("a\n\x1b[2J\x7f\xc3\xa9"), "a\\x0a\\x1b[2J\\x7f\xc3\xa9");
}

}  // namespace
}  // namespace stillcached
