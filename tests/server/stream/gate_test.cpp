// Which requests run, and when their replies may leave.

#include "server/net/new_connection.h"
#include "tests/server/pipeline_rig.h"
#include "tests/server/stream/pair_rig.h"

namespace stillcached::testing {
namespace {

using replication::ClientGate;
using replication::Instant;
using replication::Service;
using Verdict = ClientGate::Verdict;

class Gate : public ::testing::Test, private ReplicationPort {
 protected:
  Gate() {
    server.services.replication = this;
    pipeline.emplace(server.services, server.monitor.workers.front());
    pair.connect();
    pair.catch_up();
  }

  /// Runs one turn of a new connection.
  Conversation& run(std::string_view input) {
    Conversation& conversation =
        conversations.emplace_back(protocol::Framing::either, server.options);
    conversation.input.append(input);
    pipeline->run_batch(std::array{&conversation});
    return conversation;
  }
  std::string_view reply_to(std::string_view input) { return run(input).output.bytes(); }
  Verdict judge(const Conversation& conversation) { return pair.gate.judge(conversation.hold); }

  static Service primary() {
    return {
        .kind = Service::Kind::primary, .until = Instant::max(), .awaited_links = {PairRig::kLink}};
  }

  PairRig pair;
  ServicesRig server{pair.primary};
  std::optional<Pipeline> pipeline;
  std::deque<Conversation> conversations;

 private:
  ClientGate& gate() override { return pair.gate; }
  std::shared_ptr<const Promotion> promote(bool /*is_forced*/) override { return nullptr; }
  bool has_room_for_replica() const override { return false; }
  void adopt_replica(NewConnection /*connection*/,
                     std::shared_ptr<const Login> /*login*/) override {}
};

TEST_F(Gate, HoldsEachReplyThatRevealsAChangeUntilTheReplicaHasIt) {
  run("set k 0 0 1\r\n1\r\nset p:1 0 0 1\r\n1\r\n");
  pair.catch_up();
  for (const char* change :
       {"incr k 1\r\n", "touch k 100\r\n", "md k I\r\n", "mg k\r\n", "delete k\r\n", "delete k\r\n",
        "flush_prefix p:\r\n", "flush_all 100\r\n", "flush_all\r\n"}) {
    const std::array held = {&run(change), &run("get k\r\n"), &run("me k\r\n"),
                             &run("stats cachedump 1 0\r\n")};
    for (const Conversation* each : held) EXPECT_EQ(judge(*each), Verdict::hold) << change;
    EXPECT_EQ(run("version\r\n").hold.tenure, 0U);
    pair.catch_up();
    for (const Conversation* each : held) EXPECT_EQ(judge(*each), Verdict::send) << change;
  }
}

TEST_F(Gate, DoesNotHoldAReadForAChangeOfAnotherKey) {
  run("set k 0 0 1\r\n1\r\n");
  // Keys share stamps, so one of these two may be held.
  EXPECT_TRUE(judge(run("get a\r\n")) == Verdict::send || judge(run("get b\r\n")) == Verdict::send);
}

TEST_F(Gate, HoldsAMissUntilTheReplicaKnowsThatTheTimeHasCome) {
  run("set k 0 10 1\r\n1\r\n");
  pair.catch_up();
  pair.primary_clock.advance(10);
  const Conversation& miss = run("get k\r\n");
  ASSERT_EQ(miss.output.bytes(), "END\r\n");
  EXPECT_EQ(judge(miss), Verdict::hold);
  pair.catch_up();
  EXPECT_EQ(judge(miss), Verdict::send);
}

TEST_F(Gate, WaitsForAClosedLinkUntilTheCoordinatorDropsIt) {
  const Conversation& write = run("set k 0 0 1\r\n1\r\n");
  pair.gate.note_closed(PairRig::kLink);
  pair.gate.serve(primary());
  EXPECT_EQ(judge(write), Verdict::hold);
  pair.gate.serve({.kind = Service::Kind::primary, .until = Instant::max()});
  EXPECT_EQ(judge(write), Verdict::send);
}

TEST_F(Gate, HoldsRepliesOnceTheLeaseHasEndedAndClosesThemWithTheTerm) {
  const Conversation& read = run("get k\r\n");
  pair.gate.serve({.kind = Service::Kind::primary, .until = replication::instant_now()});
  EXPECT_EQ(judge(read), Verdict::hold);
  EXPECT_EQ(pair.gate.current_service(), Service::Kind::none);
  pair.gate.end_term();
  EXPECT_EQ(judge(read), Verdict::close);
  pair.gate.begin_term();
  pair.gate.serve({.kind = Service::Kind::primary, .until = Instant::max()});
  EXPECT_EQ(judge(read), Verdict::close);
}

TEST_F(Gate, LetsOnlyReleasedRepliesOutAfterTheTerm) {
  const Conversation& applied = run("set a 0 0 1\r\n1\r\n");
  pair.catch_up();
  const Conversation& unapplied = run("set b 0 0 1\r\n1\r\n");
  pair.gate.end_term();
  EXPECT_EQ(judge(applied), Verdict::send);
  EXPECT_EQ(judge(unapplied), Verdict::close);
}

TEST_F(Gate, WithTooFewInSyncRefusesWritesAndAcknowledgesNoneThatWasHeld) {
  const Conversation& held = run("set k 0 0 1\r\n1\r\n");
  pair.gate.serve(
      {.kind = Service::Kind::primary, .until = Instant::max(), .has_too_few_in_sync = true});
  EXPECT_EQ(judge(held), Verdict::close);
  const Conversation& refused = run("delete k\r\nget k\r\n");
  EXPECT_EQ(refused.output.bytes(),
            "SERVER_ERROR too few nodes in sync\r\nVALUE k 0 1\r\n1\r\nEND\r\n");
  EXPECT_EQ(judge(refused), Verdict::send);
}

TEST_F(Gate, MakesRequestsWaitDuringAHandover) {
  pair.gate.serve({.kind = Service::Kind::paused, .until = Instant::max()});
  const Position before = pair.stream.position();
  for (const char* request : {"get k\r\n", "set k 0 0 1\r\n1\r\n", "flush_all\r\n"})
    EXPECT_EQ(run(request).need, Conversation::Need::space);
  EXPECT_EQ(reply_to("mn\r\n"), "MN\r\n");
  EXPECT_EQ(pair.stream.position(), before);
}

TEST_F(Gate, MakesWritesWaitAtTheCeilingOfCasIds) {
  Service service = primary();
  service.cas_limit = pair.primary.store->next_cas_id();
  pair.gate.serve(service);
  EXPECT_EQ(run("set k 0 0 1\r\n1\r\n").need, Conversation::Need::space);
  EXPECT_EQ(reply_to("get k\r\n"), "END\r\n");
}

TEST_F(Gate, LetsAReplicaReadButChangeNothing) {
  run("set k 0 0 1\r\n1\r\nmd k I\r\n");
  pair.gate.end_term();
  pair.gate.serve({.kind = Service::Kind::replica, .until = Instant::max()});
  const Items before = items_of(pair.primary);
  for (const char* write :
       {"set k 0 0 1\r\n2\r\n", "gat 5 k k\r\n", "touch none 5\r\n", "mg none N5\r\n",
        "mg k T5\r\n", "ma k\r\n", "md k q\r\n", "flush_all\r\n", "flush_prefix k\r\n"}) {
    EXPECT_EQ(reply_to(write), "SERVER_ERROR read only replica\r\n") << write;
  }
  EXPECT_EQ(reply_to("mg k v\r\n"), "VA 1 X\r\n1\r\n");
  EXPECT_EQ(items_of(pair.primary), before);

  pair.gate.serve({.kind = Service::Kind::replica, .until = replication::instant_now()});
  for (const char* read : {"get k k\r\n", "mg k v\r\n", "me k\r\n", "lru_crawler metadump all\r\n"})
    EXPECT_EQ(reply_to(read), "SERVER_ERROR replica is not in sync\r\n") << read;
}

}  // namespace
}  // namespace stillcached::testing
