#include "tests/server/coordination/scenario.h"

namespace stillcached::replication::simulation {
namespace {

class Standby : public Scenario {
 protected:
  void form() {
    a.start();
    b.start();
    settle();
    run_for(1s);
  }

  /// Expects that `node` says once why it follows nobody, and that neither pool changes.
  void expect_refusal(ModelNode& node, const ModelNode& peer, std::string_view text) {
    const ModelPool before = node.pool;
    const GroupRecord peer_before = peer.pool.record;
    const std::size_t connections = node.connections;
    run_for(20s);
    EXPECT_EQ(node.lines_with(text), 1U);
    EXPECT_TRUE(has(node.status().trouble, text));
    EXPECT_EQ(node.status().state, Status::State::disconnected);
    EXPECT_EQ(node.service().kind, Service::Kind::none);
    EXPECT_EQ(node.pool.version, before.version);
    EXPECT_EQ(node.pool.record, before.record);
    EXPECT_EQ(peer.pool.record, peer_before);
    EXPECT_GT(node.connections, connections + 15);
    EXPECT_LT(node.connections, connections + 30);
  }

  ModelNode& a = add({});
  ModelNode& b = add({.replica_of = "a:1"});
  ModelNode& c = add({.replica_of = "a:1"});
};

TEST_F(Standby, ASingleServerServesAtOnceAndChangesNothing) {
  a.start();
  EXPECT_EQ(a.service(), (Service{.kind = Service::Kind::primary, .until = Instant::max()}));
  run_for(10s);
  EXPECT_EQ(promote_and_wait(a), "");
  EXPECT_EQ(a.status().role, Role::primary);
  a.stop();
  EXPECT_FALSE(a.is_running());
  EXPECT_EQ(a.stores + a.terms_begun + a.terms_ended + a.connections + a.lines.size(), 0U);
}

TEST_F(Standby, TheFirstReplicaFoundsTheGroup) {
  start_all();
  settle(1s);
  EXPECT_NE(a.pool.record.group_id, 0U);
  EXPECT_EQ(a.pool.record.term, 1U);
  EXPECT_EQ(a.terms_begun, 1U);
  EXPECT_EQ(b.pool.record.group_id, a.pool.record.group_id);
  EXPECT_EQ(b.pool.record.role, Role::replica);
  ASSERT_EQ(a.status().peers.size(), 2U);
  EXPECT_EQ(b.status().peers.at(0).address, "a:1");
}

TEST_F(Standby, ALongWalkDoesNotTimeOutAndNoReadIsAnsweredFromHalfACopy) {
  longest_walk = 120s;
  a.start();
  b.start();
  run_for(50s);
  EXPECT_EQ(b.status().state, Status::State::catching_up);
  EXPECT_EQ(b.service().kind, Service::Kind::none);
  EXPECT_TRUE(has(promote_and_wait(b, true), "still catching up"));
  settle(80s);
  EXPECT_EQ(b.copies_begun, 1U);
}

TEST_F(Standby, AReplicaThatDoesNotHearItsPrimaryAnswersNoReads) {
  form();
  cut(a, b);
  run_for(kReadTimeout);
  EXPECT_FALSE(b.serves_as(Service::Kind::replica));
  run_for(kLinkTimeout - kReadTimeout + 200ms);
  EXPECT_TRUE(a.status().peers.empty());
  EXPECT_EQ(b.lines_with("has been silent"), 1U);
  b.crash();
  b.start();
  run_for(1s);
  EXPECT_EQ(b.service().kind, Service::Kind::none);
  heal();
  settle();
}

TEST_F(Standby, HeartbeatsThatWaitedDuringAPauseAllowNoReads) {
  form();
  b.pause_for(4s);
  run_for(500ms);
  a.pause_for(10s);
  run_for(3510ms);
  EXPECT_FALSE(b.serves_as(Service::Kind::replica));
}

TEST_F(Standby, ASlowReplicaShowsItsLagAndAnswersNoReads) {
  form();
  do_clients_write = false;
  run_for(100ms);
  b.is_slow = true;
  for (int each = 0; each < 7; ++each) a.write();
  run_for(3s);
  for (const auto& [changes, time] :
       {std::pair(b.status().lag_changes, b.status().lag),
        std::pair(a.status().peers.at(0).lag_changes, a.status().peers.at(0).lag)}) {
    EXPECT_EQ(changes, 7U);
    EXPECT_NEAR(static_cast<double>(time.count()), 3000, 200);
  }
  EXPECT_FALSE(b.serves_as(Service::Kind::replica));
  EXPECT_EQ(a.longest_hold, 0ms);
}

TEST_F(Standby, APrimaryThatRestartsEmptyDoesNotWipeItsReplica) {
  form();
  do_clients_write = false;
  a.crash();
  a.pool = {};
  a.start();
  run_for(10ms);
  expect_refusal(b, a, "another group id");
  EXPECT_EQ(a.pool.record, GroupRecord{});
}

TEST_F(Standby, AReplicaFollowsItsPrimaryThroughRestartsOfBoth) {
  form();
  for (ModelNode* node : {&a, &a, &b, &b, &b, &a}) {
    node->crash();
    node->start();
    run_for(100ms);
    settle(2s);
  }
  EXPECT_EQ(a.pool.record.term, 1U);
}

TEST_F(Standby, APrimaryThatMayHaveLostWritesDoesNotOverwriteItsReplica) {
  form();
  b.crash();
  a.cut_power();
  a.start();
  a.crash();
  a.start();
  b.start();
  expect_refusal(b, a, "may have lost writes");
}

TEST_F(Standby, APrimaryThatWasRestoredDoesNotOverwriteItsReplica) {
  form();
  stop_and_wait(a);
  const ModelPool backup = a.back_up();
  a.start();
  settle();
  run_for(1s);
  stop_and_wait(a);
  a.pool = backup;
  allows_any_loss = true;
  do_clients_write = false;
  a.start();
  expect_refusal(b, a, "was restored");
}

TEST_F(Standby, AReplicaRefusesALowerTerm) {
  form();
  b.crash();
  b.pool.record.term = 2;
  b.start();
  expect_refusal(b, a, "the lower term 1");
}

TEST_F(Standby, APoolWithItemsOfItsOwnKeepsThem) {
  b.pool.version = history.write(0, 0, 0);
  a.start();
  b.start();
  expect_refusal(b, a, "belong to no group");
}

TEST_F(Standby, AReplicaDoesNotFollowAReplica) {
  form();
  c.settings.replica_of = "b:1";
  c.start();
  expect_refusal(c, b, "not a primary");
}

TEST_F(Standby, AReplicaWithoutItsFlagFollowsNobodyAndSaysSo) {
  form();
  b.crash();
  b.settings.replica_of.reset();
  b.start();
  run_for(5s);
  EXPECT_EQ(b.lines_with("follows nobody"), 1U);
  EXPECT_EQ(b.service().kind, Service::Kind::none);
}

TEST_F(Standby, AHandoverLosesNoWriteInFlightAndTakesTheOthersAlong) {
  c.start();
  form();
  b.is_slow = true;
  a.write();
  b.promote();
  run_for(300ms);
  EXPECT_EQ(a.service().kind, Service::Kind::paused);
  b.is_slow = false;
  await_primary(b, 200ms);
  settle(1s);
  EXPECT_EQ(b.promotion_answers, std::vector<std::string>{""});
  EXPECT_EQ(a.terms_ended, 1U);
  EXPECT_EQ(c.status().peers.at(0).address, "b:1");
  a.crash();
  c.reset_links();
  run_for(100ms);
  settle(2s);
}

TEST_F(Standby, AHandoverSurvivesTheLossOfItsLastMessage) {
  form();
  lost_handover_percent = 100;
  EXPECT_EQ(promote_and_wait(b), "");
  settle(1s);
  EXPECT_EQ(history.counters["handover lost"], 1U);
}

TEST_F(Standby, ThePrimaryResumesAfterAFailedHandover) {
  form();
  b.is_slow = true;
  a.write();
  EXPECT_TRUE(has(promote_and_wait(b), "has not applied"));
  EXPECT_EQ(primary(), &a);
  EXPECT_EQ(a.terms_ended, 0U);
}

TEST_F(Standby, AStopGivesTheStandbyTheLastWrites) {
  form();
  b.is_slow = true;
  a.write();
  a.stop();
  run_for(300ms);
  EXPECT_TRUE(a.is_running());
  b.is_slow = false;
  run_for(200ms);
  EXPECT_FALSE(a.is_running());
  EXPECT_EQ(b.pool.version, a.pool.version);
}

TEST_F(Standby, OnlyForcePromotesWithoutThePrimaryAndTheRoleOutranksTheFlag) {
  form();
  a.crash();
  EXPECT_TRUE(has(promote_and_wait(b), "--force"));
  EXPECT_EQ(promote_and_wait(b, true), "");
  EXPECT_GT(b.pool.next_cas_id, a.pool.record.cas_ceiling);
  b.crash();
  b.start();
  await_primary(b, 100ms);
  EXPECT_EQ(b.pool.record.term, 2U);

  // The deposed primary asks before it serves, or the history would show two primaries.
  a.settings.replica_of = "b:1";
  a.start();
  settle(1s);
  EXPECT_EQ(a.pool.record.role, Role::replica);
}

TEST_F(Standby, ADeposedPrimaryThatCouldNotAskAtFirstStepsDownLater) {
  form();
  a.crash();
  EXPECT_EQ(promote_and_wait(b, true), "");
  history.allows_two_primaries = true;
  cut(a, b);
  a.settings.replica_of = "b:1";
  a.start();
  run_for(900ms);
  EXPECT_EQ(a.service().kind, Service::Kind::none);
  a.pool.next_cas_id = std::uint64_t{1} << 40;
  allows_any_loss = true;
  await([&] { return a.serves_as(Service::Kind::primary); }, 200ms);
  heal();
  settle(8s);
  EXPECT_EQ(primary(), &b);
  EXPECT_EQ(a.terms_ended, 1U);
}

}  // namespace
}  // namespace stillcached::replication::simulation
