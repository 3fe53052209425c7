/// Requests whose values lie in the tier.
#include "tests/server/pipeline_suite.h"

namespace stillcached::testing {
namespace {

class TierReads : public PipelineTest {
 protected:
  TierReads()
      : PipelineTest(
            {.pages = 512,
             .policy = {.least_value_bytes = 64, .most_age_seconds = 0, .promotes = false}}) {}

  void set_in_tier(std::size_t keys, std::size_t value_bytes) {
    for (std::size_t key = 0; key < keys; ++key)
      StoreUser(rig).set(key_of(key), value_of(key, value_bytes));
    rig.settle();
  }

  /// Runs requests to their end, and counts how often they wait for the tier.
  std::string run(const std::string& requests) {
    Conversation& conversation = connect(requests);
    std::string replies = turn(conversation);
    for (waits = 0; conversation.need != Conversation::Need::input; replies += turn(conversation)) {
      waits += conversation.need == Conversation::Need::pages ? 1 : 0;
      most_bytes = std::max(most_bytes, conversation.pending.tier_bytes());
      rig.run_tier_reads();
    }
    EXPECT_EQ(conversation.pending.tier_bytes(), 0U);
    return replies;
  }

  static std::string value_line(std::size_t key, const std::string& value) {
    return "VALUE " + key_of(key) + " 0 " + std::to_string(value.size()) + "\r\n" + value + "\r\n";
  }

  std::size_t waits = 0;
  std::size_t most_bytes = 0;
};

INSTANTIATE_TEST_SUITE_P(Server, TierReads,
                         ::testing::Values(std::tuple(DashIndex::kName, Method::syncs)),
                         StoreTest::name);

TEST_P(TierReads, OfAHundredKeysOrRequestsOverlapAndCostOneReadEach) {
  set_in_tier(100, 200);
  std::string keys;
  std::string requests;
  std::string values;
  std::string replies;
  for (std::size_t key = 0; key < 100; ++key) {
    keys += " " + key_of(key) + " absent";
    requests += "get " + key_of(key) + "\r\n";
    values += value_line(key, value_of(key, 200));
    replies += value_line(key, value_of(key, 200)) + "END\r\n";
  }
  EXPECT_TRUE(run("get" + keys + "\r\n") == values + "END\r\n");
  EXPECT_EQ(waits, 1U);
  EXPECT_TRUE(run(requests) == replies);
  EXPECT_EQ(waits, 1U);
  EXPECT_EQ(rig.tier_device->read_count, 200U);
}

TEST_P(TierReads, ThatWereStartedAheadDoNotOvertakeTheWritesBeforeThem) {
  set_in_tier(4, 100);
  EXPECT_EQ(run("get key:0\r\nset key:1 0 0 3\r\nnew\r\ndelete key:2\r\nget key:1 key:2 key:3\r\n"),
            value_line(0, value_of(0, 100)) + "END\r\nSTORED\r\nDELETED\r\n" +
                value_line(1, "new") + value_line(3, value_of(3, 100)) + "END\r\n");
  EXPECT_EQ(waits, 1U);
}

TEST_P(TierReads, OfOneConnectionTakeBoundedMemory) {
  set_in_tier(300, 25'000);
  std::string keys;
  for (std::size_t key = 0; key < 300; ++key) keys += " " + key_of(key);
  EXPECT_GT(run("get" + keys + "\r\n").size(), 300U * 25'000);
  EXPECT_LT(most_bytes, TierFetch::kMostBytesAhead);
  EXPECT_EQ(rig.tier_device->read_count, 300U);
}

TEST_P(TierReads, AreNotMadeForCommandsThatNeedNoBytesOfTheValue) {
  set_in_tier(3, 100);
  EXPECT_EQ(run("mg key:0 s\r\ntouch key:0 100\r\nadd key:0 0 0 1\r\nx\r\nmd key:0 I\r\ndelete "
                "key:1\r\nset key:2 0 0 1\r\nx\r\n"),
            "HD s100\r\nTOUCHED\r\nNOT_STORED\r\nHD\r\nDELETED\r\nSTORED\r\n");
  EXPECT_EQ(rig.tier_device->read_count, 0U);
}

}  // namespace
}  // namespace stillcached::testing
