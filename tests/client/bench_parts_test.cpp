/// The parts of the load generator that need no socket.
#include <algorithm>
#include <bit>
#include <chrono>
#include <cmath>
#include <set>
#include <string>
#include <vector>

#include <gtest/gtest.h>

#include "client/bench/histogram.h"
#include "client/bench/items.h"
#include "client/bench/round.h"
#include "client/bench/text_codec.h"
#include "client/bench/zipf.h"
#include "tests/support/seed.h"

namespace stillcached::client {
namespace {

using std::chrono::nanoseconds;

std::string key_of(const Items& items, KeyId id) {
  std::string key(items.key_bytes(), '?');
  EXPECT_EQ(items.write_key(key.data(), id), key.data() + key.size());
  return key;
}

std::string value_of(const Items& items, KeyId id) {
  std::string value(items.value_bytes(), '?');
  EXPECT_EQ(items.write_value(value.data(), id), value.data() + value.size());
  return value;
}

TEST(Items, KeysEndInTheirId) {
  EXPECT_EQ(key_of(Items(20, 0), 0x01234567), "bench:------01234567");
  EXPECT_EQ(key_of(Items(8, 0), 0x89abcdef), "89abcdef");
  EXPECT_TRUE(Items(10, 0).is_key("be0000002a", 42));
  for (const char* other : {"be0000002b", "xe0000002a", "be0000002aa", ""}) {
    EXPECT_FALSE(Items(10, 0).is_key(other, 42)) << other;
  }
}

TEST(Items, AnyChangeToAValueIsNoticed) {
  for (std::size_t bytes = 1; bytes <= 41; ++bytes) {
    const Items items(20, bytes);
    const std::string value = value_of(items, 5);
    EXPECT_TRUE(items.is_value(value, 5));
    EXPECT_FALSE(items.is_value(value, 6));
    EXPECT_FALSE(items.is_value(value.substr(1), 5));
    for (std::size_t bit = 0; bit < 8 * bytes; ++bit) {
      std::string damaged = value;
      damaged[bit / 8] = static_cast<char>(damaged[bit / 8] ^ 1 << bit % 8);
      EXPECT_FALSE(items.is_value(damaged, 5)) << bytes << " bytes, bit " << bit;
    }
  }
  const Items items(20, 16);
  const std::string value = value_of(items, 5);
  EXPECT_FALSE(items.is_value(value.substr(8) + value.substr(0, 8), 5));
}

TEST(LatencyHistogram, QuantilesAreAtMostOnePercentHigh) {
  Random random(testing::test_seed());
  LatencyHistogram histogram;
  std::vector<nanoseconds> latencies;
  for (int sample = 0; sample < 1 << 16; ++sample) {
    const std::uint32_t shift = 1 + random.below(63);
    histogram.record(latencies.emplace_back(random.next() >> shift));
  }
  std::ranges::sort(latencies);
  for (std::size_t rank = 64; rank <= latencies.size(); rank += 64) {
    const nanoseconds exact = latencies[rank - 1];
    const nanoseconds found = histogram.quantile(static_cast<double>(rank) / (1 << 16));
    ASSERT_GE(found.count(), exact.count());
    ASSERT_LE((found - exact).count(), exact.count() / 100);
  }
  EXPECT_EQ(histogram.quantile(1), latencies.back());
  EXPECT_EQ(LatencyHistogram().quantile(0.5).count(), 0);
}

TEST(Zipf, FollowsTheLaw) {
  constexpr std::uint32_t kRanks = (1 << 20) - 1;
  constexpr int kDraws = 1'000'000;
  Random random(testing::test_seed());
  for (const double exponent : {0.0, 0.9, 1.0, 1.5}) {
    // Ranks are compared in groups that double in size.
    std::vector<double> weights(21);
    double total_weight = 0;
    for (std::uint32_t rank = 1; rank <= kRanks; ++rank) {
      const double weight = std::pow(rank, -exponent);
      weights[std::bit_width(rank)] += weight;
      total_weight += weight;
    }
    const Zipf zipf(kRanks, exponent);
    std::vector<double> drawn(21);
    for (int draw = 0; draw < kDraws; ++draw) ++drawn.at(std::bit_width(zipf.draw(random) + 1));
    for (std::size_t group = 1; group < drawn.size(); ++group) {
      const double expected = kDraws * weights[group] / total_weight;
      EXPECT_NEAR(drawn[group], expected, 6 * std::sqrt(expected) + 3) << exponent << " " << group;
    }
  }
  EXPECT_EQ(Zipf(1, 0.9).draw(random), 0U);
}

TEST(RoundPlanner, EveryDistributionReachesEveryKeyAndNoOther) {
  using enum KeyDistribution;
  for (const KeyDistribution distribution : {uniform, zipf, sequential}) {
    const Workload workload = {
        .key_count = 60, .keys_per_get = 7, .pipeline_depth = 3, .distribution = distribution};
    RoundPlanner planner(workload);
    Round round(workload);
    std::multiset<KeyId> keys;
    for (std::uint64_t left = 10'000; left > 0;) {
      planner.plan(round, left);
      keys.insert(round.keys.begin(), round.keys.end());
    }
    EXPECT_EQ(keys.size(), 10'000U);
    EXPECT_EQ(std::set(keys.begin(), keys.end()).size(), 60U);
    EXPECT_EQ(*keys.rbegin(), 59U);
  }
}

TEST(Items, FindsTheIdInAKey) {
  for (const KeyId id : {0U, 9U, 10U, 0x01234567U, 0x89abcdefU, 0xffffffffU}) {
    EXPECT_EQ(Items::id_of(key_of(Items(8, 0), id)), id);
    EXPECT_EQ(Items::id_of(key_of(Items(100, 0), id)), id);
  }
}

TEST(RoundPlanner, MovesThePopularKeysAfterEverySoManyKeys) {
  // With this exponent, the first rank gets 92% of the draws.
  Workload workload = {.key_count = 1'000'000,
                       .pipeline_depth = 100,
                       .distribution = KeyDistribution::zipf,
                       .zipf_exponent = 4};
  const auto favourites_of_six_rounds = [&] {
    RoundPlanner planner(workload);
    Round round(workload);
    std::vector<KeyId> favourites;
    for (std::uint64_t left = 600; left > 0;) {
      planner.plan(round, left);
      std::ranges::sort(round.keys);
      favourites.push_back(round.keys[50]);
    }
    return favourites;
  };
  EXPECT_EQ(favourites_of_six_rounds(), std::vector<KeyId>(6, 0));
  workload.keys_between_moves = 200;
  const std::vector<KeyId> moved = favourites_of_six_rounds();
  for (const std::size_t first : {0, 2, 4}) EXPECT_EQ(moved[first], moved[first + 1]);
  EXPECT_EQ(std::set(moved.begin(), moved.end()).size(), 3U);
}

class TextCodecTest : public ::testing::Test {
 protected:
  static constexpr Workload kWorkload = {
      .key_bytes = 8, .value_bytes = 11, .keys_per_get = 4, .pipeline_depth = 2, .ttl_seconds = 60};

  /// Starts the round: set 9, get 1 2 1 3.
  std::string send() {
    round_.requests = {{Round::Command::set, 1}, {Round::Command::get, 4}};
    round_.keys = {9, 1, 2, 1, 3};
    round_.missed.clear();
    codec_ = TextCodec(kWorkload);
    std::vector<char> room(codec_.max_round_bytes());
    return {room.data(), codec_.write(round_, room.data())};
  }

  std::string item(KeyId key, KeyId value) const {
    return "VALUE " + key_of(items_, key) + " 0 11\r\n" + value_of(items_, value) + "\r\n";
  }

  std::string complaint_about(const std::string& replies) {
    send();
    try {
      codec_.check_replies(round_, replies);
    } catch (const WrongReply& wrong) {
      return wrong.what();
    }
    return "none";
  }

  const Items items_{kWorkload.key_bytes, kWorkload.value_bytes};
  Round round_{kWorkload};
  TextCodec codec_{kWorkload};
};

TEST_F(TextCodecTest, WritesARound) {
  EXPECT_EQ(send(), "set 00000009 0 60 11\r\n" + value_of(items_, 9) +
                        "\r\nget 00000001 00000002 00000001 00000003\r\n");
}

TEST_F(TextCodecTest, FindsTheMissesInRepliesOfAnyOrderSplitAnywhere) {
  const std::string replies = "STORED\r\n" + item(3, 3) + item(1, 1) + item(1, 1) + "END\r\n";
  for (std::size_t split = 0; split < replies.size(); ++split) {
    send();
    const std::size_t checked = codec_.check_replies(round_, replies.substr(0, split));
    EXPECT_FALSE(codec_.is_answered(round_));
    EXPECT_EQ(codec_.check_replies(round_, replies.substr(checked)), replies.size() - checked);
    EXPECT_TRUE(codec_.is_answered(round_));
    EXPECT_EQ(round_.missed, std::vector<KeyId>{2});
  }
}

TEST_F(TextCodecTest, CountsALargeValueThatMemcachedHadNoRoomFor) {
  send();
  TextCodec tolerant({.allow_full = true});
  tolerant.check_replies(round_, "SERVER_ERROR Out of memory during read\r\n");
  EXPECT_EQ(round_.refused_sets, 1U);
}

TEST_F(TextCodecTest, SaysWhatIsWrongWithAReply) {
  const std::string stored = "STORED\r\n";
  const std::string flagged = "VALUE 00000001 5 11\r\n" + value_of(items_, 1) + "\r\n";
  for (const std::string& wrong : {item(1, 2), flagged, std::string("VALUE 00000001 0 12\r\n")}) {
    EXPECT_TRUE(complaint_about(stored + wrong).starts_with("returned a wrong value for \"0000"));
  }
  EXPECT_EQ(complaint_about(stored + item(4, 4)), R"(returned the key "00000004" unasked)");
  EXPECT_EQ(complaint_about(stored + item(2, 2) + item(2, 2)),
            R"(returned the key "00000002" unasked)");
  EXPECT_EQ(complaint_about(stored + "END\r\nEND\r\n"), R"(sent "END\r\n" unasked)");
  EXPECT_EQ(complaint_about(stored + stored), R"(answered a get with "STORED\r\n")");
  EXPECT_EQ(complaint_about("ERROR \x1b[2J\xff\"\r\n"),
            R"(answered a set with "ERROR \x1b[2J\xff\"")");
  EXPECT_EQ(complaint_about(std::string(2000, 'x')),
            "answered a set with \"" + std::string(80, 'x') + "\"...");
}

}  // namespace
}  // namespace stillcached::client
