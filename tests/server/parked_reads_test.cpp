/// Requests whose records are not in the page cache.
#include "tests/server/pipeline_suite.h"

namespace stillcached::testing {
namespace {

class ParkedReads : public PipelineTest {
 protected:
  using Need = Conversation::Need;

  static std::string hit(std::string_view key, const std::string& value) {
    return "VALUE " + std::string(key) + " 0 " + std::to_string(value.size()) + "\r\n" + value +
           "\r\nEND\r\n";
  }

  /// Stores an item in segments of its own, and takes those out of the page cache.
  void set_cold(std::string_view key, std::string_view value) {
    Catalog& catalog = rig.store->catalog();
    catalog.log().seal();
    const std::size_t older = catalog.segments().list().size();
    StoreUser(rig).set(key, value);
    catalog.log().seal();
    const std::vector<ExtentId> segments = catalog.segments().list();
    for (const ExtentId extent : std::span(segments).subspan(older)) {
      rig.page_cache.evict(
          rig.pool->bytes_of(extent).first(rig.pool->entry(extent).committed_bytes));
    }
  }

  /// Runs a conversation to its end, and does the reads that it waits for.
  std::string finish(Conversation& conversation) {
    std::string replies = turn(conversation);
    for (reads = 0; conversation.need == Need::pages; ++reads) {
      EXPECT_TRUE(conversation.pending.is_reading());
      EXPECT_TRUE(rig.store->page_reader().step());
      EXPECT_FALSE(conversation.pending.is_reading());
      replies += turn(conversation);
    }
    return replies;
  }

  void get_warm_keys() {
    ask("set warm 0 0 1\r\nw\r\n");
    for (int get = 0; get < 300; ++get) ask("get warm\r\n");
  }

  std::size_t reads = 0;
};

INSTANTIATE_TEST_SUITE_P(Server, ParkedReads,
                         ::testing::Combine(::testing::ValuesIn(Index::kNames),
                                            ::testing::Values(Method::syncs)),
                         StoreTest::name);

TEST_P(ParkedReads, HoldUpOnlyTheirOwnConversationAndKeepItsOrder) {
  ask("set warm 0 0 1\r\nw\r\n");
  set_cold("cold", "c");
  int notifications = 0;
  const Subscribers::Subscription subscription =
      rig.store->listen_to_reads([&] { ++notifications; });
  Conversation& parked = connect("get warm cold\r\ndelete warm\r\n");
  EXPECT_EQ(turn(parked), "VALUE warm 0 1\r\nw\r\n");
  EXPECT_EQ(parked.need, Need::pages);
  EXPECT_EQ(ask("get warm\r\n"), hit("warm", "w"));
  // Being woken too early starts no second read.
  EXPECT_EQ(finish(parked), hit("cold", "c") + "DELETED\r\n");
  EXPECT_EQ(notifications, 1);
  EXPECT_FALSE(rig.store->page_reader().step());
}

TEST_P(ParkedReads, AreMadeForEveryCommandOnAKey) {
  for (const char* request :
       {"get k\r\n", "gat 9 k\r\n", "touch k 9\r\n", "incr k 1\r\n", "delete k\r\n", "me k\r\n",
        "set k 0 0 1\r\n2\r\n", "append k 0 0 1\r\n2\r\n"}) {
    set_cold("k", "1");
    EXPECT_NE(finish(connect(request)), "");
    EXPECT_EQ(reads, 1U) << request;
  }
}

TEST_P(ParkedReads, FetchAllPiecesOfALargeValueAtOnceAndOnlyIfItIsWanted) {
  const std::string value = value_of(1, 100'000);
  set_cold("large", value);
  EXPECT_EQ(finish(connect("mg large s\r\n")), "HD s100000\r\n");
  EXPECT_EQ(finish(connect("append large 0 0 0\r\n\r\n")), "STORED\r\n");
  EXPECT_GT(rig.page_cache.missing.size(), 20U);
  get_warm_keys();
  EXPECT_TRUE(finish(connect("get large\r\n")) == hit("large", value));
  EXPECT_EQ(reads, 1U);
  EXPECT_TRUE(rig.page_cache.missing.empty());
}

TEST_P(ParkedReads, SeeWhatWasWrittenMeanwhile) {
  set_cold("key", value_of(1, 20'000));
  Conversation& parked = connect("get key\r\n");
  EXPECT_EQ(turn(parked), "");
  StoreUser(rig).set("key", "new");
  rig.settle();
  EXPECT_EQ(finish(parked), hit("key", "new"));
}

TEST_P(ParkedReads, AreGivenUpIfThePagesDoNotStay) {
  set_cold("key", "value");
  rig.page_cache.fails_reads = true;
  EXPECT_EQ(finish(connect("get key\r\nget key\r\n")), hit("key", "value") + hit("key", "value"));
  EXPECT_EQ(reads, 6U);
}

TEST_P(ParkedReads, MayOutliveTheirConversation) {
  set_cold("key", "value");
  turn(connect("get key\r\n"));
  conversations.clear();
  EXPECT_TRUE(rig.store->page_reader().step());
}

TEST_P(ParkedReads, CostAWarmPoolNoChecksUntilAFaultHasWaitedForTheDisk) {
  get_warm_keys();
  std::size_t checks = 0;
  rig.page_cache.on_check = [&] { ++checks; };
  get_warm_keys();
  EXPECT_EQ(checks, 0U);

  ++rig.page_cache.major_faults;
  for (int batch = 0; batch < 8; ++batch) ask("version\r\n");
  set_cold("cold", "c");
  EXPECT_EQ(finish(connect("get cold\r\n")), hit("cold", "c"));
  EXPECT_EQ(reads, 1U);
}

}  // namespace
}  // namespace stillcached::testing
