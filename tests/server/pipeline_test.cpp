#include "server/commands/pipeline.h"

#include "tests/server/pipeline_suite.h"

namespace stillcached::testing {
namespace {

using Need = Conversation::Need;
using Call = ObservedPersistence::Call;
using Events = std::vector<std::string>;

std::string repeated(std::string_view text, std::size_t times) {
  std::string result;
  while (times-- > 0) result += text;
  return result;
}

INSTANTIATE_TEST_SUITE_P(Server, PipelineTest, StoreTest::all(), StoreTest::name);

TEST_P(PipelineTest, AWindowSpansConversationsAndEachKeepsItsOrder) {
  Conversation& writer = connect("set a 0 0 1\r\n1\r\n" + repeated("incr a 1\r\n", 40) + "get");
  Conversation& quitter = connect("get a\r\nquit\r\ndelete a\r\n");
  Conversation& reader = connect("get a\r\n");
  pipeline.run_batch(std::array{&writer, &quitter, &reader});
  EXPECT_TRUE(writer.output.bytes().ends_with("\r\n40\r\n41\r\n"));
  EXPECT_EQ(writer.input.bytes(), "get");
  EXPECT_EQ(quitter.need, Need::close);
  EXPECT_EQ(reader.output.bytes(), "VALUE a 0 2\r\n41\r\nEND\r\n");
}

TEST_P(PipelineTest, AGetSeesTheWriteBeforeItWhereverTheyFallInTheWindows) {
  const std::string miss = "END\r\n";
  for (std::size_t gets = 0; gets <= 2 * Pipeline::kWindowRequests; ++gets) {
    const auto then_gets = [&](const std::string& line) {
      return line + repeated("get a\r\n", gets);
    };
    EXPECT_EQ(ask(then_gets("") + then_gets("set a 0 0 1 noreply\r\n1\r\n") +
                  then_gets("incr a 1 noreply\r\n") + then_gets("delete a noreply\r\n")),
              repeated(miss, gets) + repeated("VALUE a 0 1\r\n1\r\nEND\r\n", gets) +
                  repeated("VALUE a 0 1\r\n2\r\nEND\r\n", gets) + repeated(miss, gets));
  }
}

// While requests are traced, every get goes through KeyCommand.
TEST_P(PipelineTest, PlainGetsAreAnsweredAndCountedAsByTheirCommand) {
  ask("set bare 0 0 0\r\n\r\nset full 7 90 2\r\nab\r\nset brief 0 1 1\r\n1\r\n"
      "set old:a 0 0 1\r\n1\r\nflush_prefix old:\r\nset stale 0 0 1\r\n1\r\nmd stale I\r\n"
      "mg stale\r\nset large 0 0 70000\r\n" +
      std::string(70000, 'v') + "\r\n");
  clock.advance(2);
  std::string reads;
  for (const std::string key : {"bare", "full", "brief", "old:a", "stale", "large", "none"}) {
    reads += fmt::format("get {0}\r\ngets {0} full {0}\r\nmg {0} v\r\n", key);
    reads += fmt::format("mg {} v c f k s t O1 q\r\n", key);
  }
  const auto& gets = server.monitor.workers.front().get;
  const auto observe = [&] {
    const std::uint64_t hits = gets.hits.value();
    const std::uint64_t misses = gets.misses.value();
    const std::string replies = ask(reads);
    return std::tuple(replies, gets.hits.value() - hits, gets.misses.value() - misses);
  };
  const auto plain = observe();
  ask("stats detail on\r\n");
  ASSERT_TRUE(server.monitor.is_tracing());
  EXPECT_TRUE(observe() == plain);
  EXPECT_EQ(std::get<1>(plain), 4 * 5 + 7U);
}

TEST_P(PipelineTest, ALongGetTakesItsShareOfEachTurnAndGoesOnWhereItStopped) {
  for (const std::size_t value_bytes : {1, 5000}) {
    const std::string item =
        std::to_string(value_bytes) + "\r\n" + std::string(value_bytes, 'v') + "\r\n";
    ask("set a 0 0 " + item);
    Conversation& conversation = connect("get" + repeated(" a", 2000) + "\r\n");
    std::string replies = turn(conversation);
    EXPECT_EQ(conversation.need, Need::turn);
    EXPECT_LT(replies.size(), Pipeline::kOutputBytesPerTurn + 2 * item.size());
    while (conversation.need == Need::turn) replies += turn(conversation);
    EXPECT_TRUE(replies == repeated("VALUE a 0 " + item, 2000) + "END\r\n");
  }
}

TEST_P(PipelineTest, AWriteWithoutSpaceParksOnlyItsConversationAndRunsExactlyOnce) {
  ask("set n 0 0 1\r\n0\r\n");
  const std::string round =
      "set a 0 0 900 noreply\r\n" + std::string(900, 'v') + "\r\nincr n 1\r\n";
  Conversation& writer = connect(repeated(round, 3000));
  std::string replies = turn(writer);
  while (writer.need == Need::turn) replies += turn(writer);
  ASSERT_EQ(writer.need, Need::space);
  EXPECT_TRUE(turn(connect("get a\r\n")).starts_with("VALUE a 0 900"));

  for (; writer.need != Need::input; rig.settle()) replies += turn(writer);
  std::string counts;
  for (int count = 1; count <= 3000; ++count) counts += std::to_string(count) + "\r\n";
  EXPECT_TRUE(replies == counts);
}

TEST_P(PipelineTest, AConversationThatEndsInALargeWriteLeavesNothingBehind) {
  const std::string small = "set a 0 0 900\r\n" + std::string(900, 'v') + "\r\n";
  while (rig.store->stats().free_bytes > 200'000) turn(connect(small));
  Conversation& writer = connect("set a 0 0 400000\r\n" + std::string(400'000, 'v') + "\r\n");
  turn(writer);
  ASSERT_GT(rig.store->stats().live.bytes, 10'000U);
  pipeline.abandon(writer);
  EXPECT_LT(rig.store->stats().live.bytes, 1000U);
}

TEST_P(PipelineTest, TimeFollowsMemcached) {
  const std::string soon = std::to_string(clock.now() + 3);
  ask("set relative 0 3 1\r\nv\r\nset absolute 0 " + soon + " 1\r\nv\r\n");
  ask("set month 0 2592000 1\r\nv\r\nset past 0 2592001 1\r\nv\r\nflush_all 6\r\n");
  const auto hits = [&] {
    return std::ranges::count(ask("get relative absolute month past\r\n"), 'V');
  };
  for (const int expected : {3, 3, 3, 1, 1, 0}) {
    EXPECT_EQ(hits(), expected);
    clock.advance(1);
  }
}

TEST_P(PipelineTest, DatesAreOfTheSystemsClockAfterItHasSteppedBack) {
  clock.step_to(clock.now() - 1000);
  const std::string soon = std::to_string(clock.now() + 3);
  ask("set a 0 " + soon + " 1\r\nv\r\nset past 0 -1 1\r\nv\r\n");
  EXPECT_EQ(ask("mg a t\r\nmg past\r\n"), "HD t3\r\nEN\r\n");
  EXPECT_NE(ask("lru_crawler metadump all\r\n").find("exp=" + soon), std::string::npos);
}

TEST_P(PipelineTest, OnADiskAReplyWaitsForWhatItCouldRevealAndForNothingElse) {
  GroupCommit& commits = rig.store->catalog().group_commit();
  const auto waits = [&](std::string_view request) {
    Conversation& conversation = connect(request);
    turn(conversation);
    return !commits.is_durable(conversation.awaited_sync);
  };
  const bool is_on_disk = rig.options.method == Method::syncs;
  const auto expect_held_until_synced = [&](std::initializer_list<std::string_view> requests) {
    for (const std::string_view request : requests)
      EXPECT_EQ(waits(request), is_on_disk) << request;
    EXPECT_FALSE(waits("version\r\n"));
    commits.run_sync(LogSync::Lengths::may_lag);
    EXPECT_FALSE(waits("get a\r\n"));
  };
  ask("set other 0 0 1\r\nv\r\n");
  commits.run_sync(LogSync::Lengths::may_lag);

  EXPECT_EQ(waits("set a 0 5 1\r\nv\r\n"), is_on_disk);
  EXPECT_FALSE(waits("get other\r\n"));
  expect_held_until_synced(
      {"get a\r\n", "add a 0 0 1\r\nw\r\n", "incr a 1\r\n", "lru_crawler mgdump all\r\n"});
  clock.advance(5);
  expect_held_until_synced({"get a\r\n", "delete a\r\n"});
  expect_held_until_synced({"md other q\r\nmn\r\n", "get other\r\n"});
  expect_held_until_synced({"flush_all\r\n", "get other\r\n"});
  expect_held_until_synced({"flush_prefix o\r\n", "get other\r\n"});
}

TEST_P(PipelineTest, LastAccessIsTheLatestReadOrWrite) {
  ask("ms a 1 T100\r\nv\r\n");
  clock.advance(7);
  EXPECT_EQ(ask("mg a h l t u\r\nmg a h l\r\n"), "HD h0 l7 t93\r\nHD h0 l7\r\n");
  clock.advance(3);
  EXPECT_EQ(ask("mg a h l\r\nmg a l\r\n"), "HD h1 l3\r\nHD l0\r\n");
  clock.advance(2);
  EXPECT_EQ(ask("ms a 1 q\r\nw\r\nmg a h l\r\n"), "HD h0 l0\r\n");
}

TEST_P(PipelineTest, MetaReadsThatChangeNothingWriteNothing) {
  ask("ms a 1 T100\r\nv\r\nms won 1\r\nv\r\nmd won I\r\nmg won\r\n");
  const std::vector<std::byte> before(rig.image().begin(), rig.image().end());
  EXPECT_EQ(ask("mg a h l N30 R30 T100\r\nmg won R30\r\n"), "HD h0 l0\r\nHD Z X\r\n");
  EXPECT_TRUE(std::ranges::equal(before, rig.image()));
}

TEST_P(PipelineTest, ABatchHasBoundedOutputHoweverManyAskForALargeValue) {
  constexpr std::size_t kValueBytes = 400'000;
  ask("set a 0 0 400000\r\n" + std::string(kValueBytes, 'v') + "\r\n");
  std::vector<Conversation*> readers(64);
  for (Conversation*& reader : readers) reader = &connect("get a\r\n");
  pipeline.run_batch(readers);
  std::size_t output_bytes = 0;
  for (const Conversation* reader : readers) output_bytes += reader->output.size();
  EXPECT_LT(output_bytes, Pipeline::kOutputBytesPerBatch + 2 * kValueBytes);
  EXPECT_EQ(readers.back()->need, Need::turn);
  EXPECT_GT(turn(*readers.back()).size(), kValueBytes);
}

TEST_P(PipelineTest, RequestsThatAreShortToSendAndSlowToRunEndATurnEarly) {
  ask("set a 0 0 200000\r\n" + std::string(200'000, 'v') + "\r\n");
  for (const std::string_view request : {"incr a 1\r\n", "flush_prefix b\r\n"}) {
    Conversation& conversation = connect(repeated(request, 100));
    EXPECT_LE(std::ranges::count(turn(conversation), '\n'), 16) << request;
    EXPECT_EQ(conversation.need, Need::turn);
  }
}

std::string describe(const Call& call, std::string_view key) {
  if (call.kind == FlushKind::slot) return "slot";
  if (call.kind == FlushKind::record) {
    const Record record(static_cast<const std::byte*>(call.address));
    if (record.key() == key && record.size_bytes() == call.bytes) return "record";
  }
  return call.type == Call::Type::fence ? "fence" : "other";
}

/// Notes each flush and fence with whether the index showed the change by then, and the reply.
TEST_P(PipelineTest, OnDaxTheOrderIsRecordFenceSlotFenceReplyAndOnADiskNothingIsWaitedFor) {
  ask("set warm 0 0 1\r\nv\r\n");
  Catalog& catalog = rig.store->catalog();
  for (const std::string_view command :
       {"set k 0 0 1\r\n1\r\n", "set k 0 0 1\r\n2\r\n", "append k 0 0 1\r\n0\r\n", "incr k 1\r\n",
        "touch k 100\r\n", "gat 200 k\r\n", "md k I\r\n", "mg k\r\n", "delete k\r\n"}) {
    Conversation& conversation = connect(command);
    const Reference before = catalog.find_item(catalog.key("k"));
    Events events;
    bool is_looking = false;
    rig.persistence.observer = [&](const Call& call) {
      // A reader of PMap flushes for the writer that it overtakes.
      if (std::exchange(is_looking, true)) return;
      std::string event = describe(call, "k");
      if (catalog.find_item(catalog.key("k")) != before) event += ", visible";
      events.push_back(conversation.output.empty() ? event : event + ", replied");
      is_looking = false;
    };
    if (!turn(conversation).empty()) events.emplace_back("reply");
    rig.persistence.observer = nullptr;

    const Events on_dax = rig.has_index_in_pool() ? Events{"record", "fence", "slot, visible",
                                                           "fence, visible", "reply"}
                                                  : Events{"record", "fence", "reply"};
    EXPECT_EQ(events, rig.options.method == Method::cache_lines ? on_dax : Events{"reply"})
        << command;
  }
}

}  // namespace
}  // namespace stillcached::testing
