// What a group under etcd does in everyday life, and in the incidents that other systems have had.
#include "tests/server/coordination/scenario.h"

namespace stillcached::replication::simulation {
namespace {

using Group = GroupScenario;

TEST_F(Group, ANewGroupComesUpByItself) {
  start_all();
  settle(4s);
  EXPECT_EQ(view().state->term, 1U);
  EXPECT_EQ(view().state->members.size(), 3U);
  for (const ModelNode& node : nodes) {
    EXPECT_EQ(node.status().reaches_etcd, true);
    EXPECT_EQ(node.status().trouble, "");
  }
  run_for(1s);
  EXPECT_EQ(a.status().peers.size(), 2U);
}

TEST_F(Group, AFormerSingleServerBringsItsItemsIntoANewGroup) {
  const Version items = c.pool.version = history.write(0, 0, 0);
  a.start();
  b.start();
  run_for(2s);
  c.start();
  settle(5s);
  EXPECT_EQ(primary(), &c);
  EXPECT_TRUE(history.contains(a.pool.version, items));
}

TEST_F(Group, ANewPrimaryServesWithinEightSecondsOfAKill) {
  form(kAsync);
  a.crash();
  await([&] { return primary() != nullptr; }, 7s);
  a.start();
  settle(1s);
}

TEST_F(Group, ASigtermHandsOverAtOnceAndLosesNoWriteInFlight) {
  form(kAsync);
  b.is_slow = c.is_slow = true;
  a.write();
  a.stop();
  run_for(100ms);
  c.is_slow = false;
  await_primary(c, 300ms);
  await([&] { return !a.is_running(); }, 300ms);
}

TEST_F(Group, PromoteHandsOverAndAnswersEveryHeldWrite) {
  form(kSync);
  do_clients_write = false;
  a.write();
  b.promote();
  await_primary(b, 200ms);
  EXPECT_EQ(a.terms_ended, 1U);
  EXPECT_EQ(history.last_seen(), a.pool.version);
  settle(1s);
  EXPECT_EQ(b.promotion_answers, std::vector<std::string>{""});
}

TEST_F(Group, AHandoverSurvivesTheLossOfItsLastMessage) {
  form(kAsync, 2);
  lost_handover_percent = 100;
  a.stop();
  await_primary(b, 500ms);
}

TEST_F(Group, AHandoverLosesNothingEvenIfTheSuccessorDies) {
  form(kAsync);
  c.is_slow = true;
  a.write();
  b.is_cut_from_etcd = true;
  b.promote();
  await([&] { return a.terms_ended == 1; }, 500ms);
  a.crash();
  b.crash();
  expect_no_primary_for(15s);
}

TEST_F(Group, WithoutEtcdAHandoverIsRefusedButAStopEnds) {
  form(kSync);
  etcd.is_down = true;
  EXPECT_TRUE(has(promote_and_wait(b), "etcd"));
  run_for(100ms);
  EXPECT_EQ(primary(), &a);
  stop_and_wait(a);
  EXPECT_TRUE(has(promote_and_wait(b, true), "etcd is out of reach"));
}

TEST_F(Group, AnEtcdThatTakesNoWritesGetsOneLine) {
  form(kSync, 2);
  etcd.is_full = true;
  a.crash();
  expect_no_primary_for(20s);
  EXPECT_EQ(b.lines_with("database space exceeded"), 1U);
  etcd.is_full = false;
  await_primary(b, 500ms);
}

TEST_F(Group, AReplicaThatStopsLeavesTheSetAndCostsNoPause) {
  form(kSync);
  b.stop();
  await([&] { return !b.is_running(); }, 100ms);
  EXPECT_FALSE(is_listed(b));
  run_for(2s);
  EXPECT_LT(a.longest_hold, 20ms);
}

TEST_F(Group, ASlowReplicaCostsOneBoundedPause) {
  form(kSync);
  b.is_slow = true;
  run_for(5s);
  EXPECT_GT(a.longest_hold, 500ms);
  EXPECT_LT(a.longest_hold, kInSyncLag + 200ms);
  a.longest_hold = {};
  for (int each = 0; each < 10; ++each) {
    b.is_slow = each % 2 == 1;
    run_for(b.is_slow ? 2s : 1s);
  }
  EXPECT_LT(a.longest_hold, 20ms);
  heal();
  settle();
}

TEST_F(Group, AShortPauseOfThePrimaryChangesNothing) {
  form(kSync);
  const std::size_t before = transactions;
  a.write();
  a.pause_for(2s);
  run_for(5s);
  EXPECT_EQ(primary(), &a);
  EXPECT_EQ(transactions, before);
}

TEST_F(Group, AWholeGroupRestartsByItself) {
  form(kAsync);
  for (ModelNode& node : nodes) node.stop();
  run_for(1500ms);
  EXPECT_TRUE(std::ranges::none_of(nodes, &ModelNode::is_running));
  start_all();
  settle(4s);
}

TEST_F(Group, ASoleSurvivorComesBackByItself) {
  form(kSync);
  b.crash();
  c.crash();
  run_for(1s);
  a.crash();
  a.start();
  await_primary(a, 7s);
  a.cut_power();
  a.start();
  await_primary(a, 7s);
}

TEST_F(Group, AllStopAfterTwoFailoversAndReturnInTheWorstOrder) {
  form(kSync);
  std::vector<ModelNode*> order;
  for (int each = 0; each < 3; ++each) {
    await([&] { return primary() != nullptr; }, 8s);
    run_for(2s);
    ASSERT_NE(primary(), nullptr);
    order.push_back(primary());
    primary()->crash();
  }
  order[0]->start();
  order[1]->start();
  expect_no_primary_for(20s);
  order[2]->start();
  settle();
  EXPECT_EQ(primary(), order[2]);
}

TEST_F(Group, TheOldPrimaryReturnsAtANewAddress) {
  form(kSync, 1);
  a.crash();
  a.settings.address = "z:9";
  c.settings.address = "a:1";
  start_all();
  settle();
  EXPECT_EQ(primary(), &a);
  EXPECT_EQ(view().leader->address, "z:9");
}

TEST_F(Group, AStalledPrimaryWakesAfterItsSuccessorsLeaseHasLapsedToo) {
  form(kSync, 2);
  a.pause_for(20s);
  await_primary(b, 8s);
  run_for(1s);
  b.crash();
  expect_no_primary_for(30s);
  EXPECT_EQ(a.terms_ended, 1U);
}

TEST_F(Group, ACopyOfThePrimarysPoolJoinsAsAnotherNode) {
  form(kSync, 1);
  b.pool = a.back_up();
  b.start();
  settle(1s);
  EXPECT_NE(b.pool.record.pool_id, a.pool.record.pool_id);
}

TEST_F(Group, AStandbyCannotFollowAGroup) {
  form(kSync, 1);
  b.settings = {.replica_of = "a:1", .address = "b:1"};
  b.start();
  run_for(5s);
  EXPECT_EQ(b.lines_with("the same --etcd and --group"), 1U);
  EXPECT_EQ(b.copies_begun, 0U);
}

TEST_F(Group, ForceDeposesAPrimaryThatDoesNotAnswer) {
  form(kSync, 2);
  history.allows_two_primaries = true;
  do_clients_write = false;
  cut(a, b);
  EXPECT_TRUE(has(promote_and_wait(b), "--force"));
  EXPECT_EQ(promote_and_wait(b, true), "");
  await([&] { return a.terms_ended == 1; }, 700ms);
  heal();
  settle();
  EXPECT_EQ(primary(), &b);
}

TEST_F(Group, ThePrimaryWritesKeysAgainThatWereDeletedOrRestored) {
  form(kSync);
  const ModelEtcd::Snapshot with_all = etcd.snapshot();
  stop_and_wait(c);
  etcd.erase(keys.prefix());
  run_for(10s);
  etcd.restore(with_all);
  c.start();
  c.is_cut_from_nodes = true;
  run_for(10s);
  EXPECT_EQ(primary(), &a);
  EXPECT_EQ(a.terms_begun, 1U);
  EXPECT_TRUE(is_listed(b));
  EXPECT_FALSE(is_listed(c));
}

TEST_F(Group, ThePoolsOutrankAnEtcdThatWasRestoredWhileAllWereDown) {
  form(kSync);
  const ModelEtcd::Snapshot first_term = etcd.snapshot();
  c.crash();
  EXPECT_EQ(promote_and_wait(b), "");
  settle();
  run_for(1s);
  a.crash();
  b.crash();
  etcd.restore(first_term);
  // It is listed again, and would be the first to stand.
  c.start();
  run_for(2s);
  start_all();
  settle();
  EXPECT_EQ(primary(), &b);
}

TEST_F(Group, ANewerPoolKeepsItsItemsIfTheGroupWasRebuiltWithoutIt) {
  form(kSync, 2);
  a.crash();
  await_primary(b, 8s);
  run_for(1s);
  b.crash();
  const Version newer = b.pool.version;
  etcd.erase(keys.prefix());
  allows_any_loss = true;
  a.start();
  await_primary(a, 4s);
  b.start();
  run_for(10s);
  EXPECT_EQ(b.pool.version, newer);
  EXPECT_EQ(b.copies_begun, 1U);
  EXPECT_EQ(b.lines_with("etcd lost its keys"), 1U);
}

TEST_F(Group, AnEmptyEtcdLetsNoReplicaOrEmptyPoolStand) {
  form(kSync, 2);
  a.crash();
  b.crash();
  etcd.erase(keys.prefix());
  c.start();
  run_for(1s);
  b.start();
  expect_no_primary_for(20s);
  EXPECT_EQ(b.lines_with("start the primary of term 1"), 1U);
}

}  // namespace
}  // namespace stillcached::replication::simulation
