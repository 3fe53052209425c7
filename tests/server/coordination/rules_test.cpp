// The rules of docs/replication-groups.md, with a suite for each. tests/mutate takes their steps
// out.
#include "server/replication/coordination/etcd_session.h"
#include "tests/server/coordination/scenario.h"

namespace stillcached::replication::simulation {
namespace {

using LeaseRule = GroupScenario;
using WinningRule = GroupScenario;
using SetRule = GroupScenario;
using NoEtcdRule = GroupScenario;

TEST_F(LeaseRule, ItCountsFromTheRequestAndOnlyOnceTheKeysHaveBeenRead) {
  // The node does not run, so only this test answers.
  LocalNode local(a, a.settings, {});
  EtcdSession session(local);
  session.want_lease();
  session.advance(1000ms, 1h);
  session.on_reply(1900ms, 1, {.lease = 7, .seconds = 3});
  EXPECT_EQ(session.lease_end(), 0ms);
  session.advance(1900ms, 1h);
  session.on_reply(1950ms, 2, {.lease = 7, .seconds = 3});
  EXPECT_EQ(session.lease_end(), 0ms);
  session.advance(1950ms, 1h);
  session.on_reply(2000ms, 3, {});
  EXPECT_EQ(session.lease_end(), 1900ms + at_most(3s));
}

TEST_F(LeaseRule, APausedPrimaryAnswersNothingOnceItHasASuccessor) {
  form(kSync, 2);
  // Only the coordinator stalls. The workers go on taking requests.
  a.interruption = {.pause = 15s, .do_workers_run = true};
  do_clients_write = false;
  run_for(16s);
  EXPECT_EQ(primary(), &b);
  EXPECT_EQ(a.terms_ended, 1U);
}

TEST_F(LeaseRule, APrimaryWithoutEtcdAndAMemberStopsWhenItsLeaseEnds) {
  form(kSync);
  a.has_stalled_etcd = true;
  cut(a, c);
  run_for(2s);
  EXPECT_EQ(primary(), &a);
  run_for(1s);
  EXPECT_EQ(a.terms_ended, 1U);
  EXPECT_EQ(a.lines_with("its lease has ended"), 1U);
  await([&] { return primary() != nullptr; }, 5s);
}

TEST_F(LeaseRule, ALongerLeaseThanWasAskedForDoesNotCount) {
  etcd.shortest_lease_seconds = 20;
  form(kSync, 2);
  a.is_cut_from_etcd = a.is_cut_from_nodes = true;
  etcd.erase(keys.prefix() + "leader");
  await_primary(b, 5s);
}

TEST_F(WinningRule, ADiesThenBTakesWritesAndDiesAndAReturnsFirst) {
  form(kSync, 2);
  a.crash();
  await_primary(b, 8s);
  EXPECT_EQ(view().state->term, 2U);
  b.write();
  b.crash();
  a.start();
  expect_no_primary_for(20s);
  EXPECT_EQ(a.lines_with("start the one that was at b:1"), 1U);
  b.start();
  settle();
}

TEST_F(WinningRule, TheWinnerAloneIsTheSetFromItsFirstTransaction) {
  form(kSync, 2);
  a.crash();
  while (view().state->term == 1 && loop.now() < 20s) run_for(1ms);
  EXPECT_TRUE(is_listed(b));
  EXPECT_FALSE(is_listed(a));
}

TEST_F(WinningRule, TheWinnerWaitsOutThePrimarysLeaseAfterTheKeyVanishesEarly) {
  a.settings.lease = 10s;
  b.settings.lease = 1s;
  a.clock_rate_percent = 96;
  b.clock_rate_percent = 104;
  form(kSync, 2);
  a.is_cut_from_etcd = a.is_cut_from_nodes = true;
  etcd.end_all_leases();
  // The restart makes it forget its promise.
  b.crash();
  b.start();
  await([&] { return b.terms_begun == 1; }, 11s);
  EXPECT_EQ(a.terms_ended, 1U);
}

TEST_F(WinningRule, AWinnerWhoseReplyIsLostStillServes) {
  form(kSync, 2);
  a.crash();
  b.holds_next_transaction = true;
  await([&] { return b.held_transaction.has_value(); }, 8s);
  ASSERT_TRUE(etcd.execute(b.held_transaction.value()).has_succeeded);
  await_primary(b, 300ms);
  EXPECT_EQ(b.pool.record.term, 2U);
}

TEST_F(SetRule, AReplicaIsAddedOnlyOnceItHasAllThatWasAcknowledged) {
  form(kSync, 1);
  link_latency = 40ms;
  b.start();
  while (b.pool.record.whole_since_start == 0 && loop.now() < 20s) run_for(1ms);
  b.is_slow = true;
  a.write();
  ASSERT_EQ(history.last_seen(), a.pool.version);
  EXPECT_FALSE(run_until([&] { return is_listed(b); }, 3s));
}

TEST_F(SetRule, NothingIsAcknowledgedWithoutAMemberUntilEtcdHasDroppedIt) {
  form(kSync, 2);
  a.is_cut_from_etcd = true;
  b.crash();
  run_for(2s);
  a.crash();
  b.start();
  await_primary(b, 8s);
}

TEST_F(SetRule, UnderAsyncRepliesWaitForAMemberThatLagsMoreThanIsStated) {
  form(kAsync, 2);
  a.is_cut_from_etcd = b.is_slow = true;
  run_for(10s);
  a.crash();
  await_primary(b, 8s);
  EXPECT_EQ(history.counters["writes lost within the lag"], 1U);
}

TEST_F(SetRule, ANodeIsAMemberFromWhenItsAdditionIsSent) {
  form(kSync, 1);
  a.holds_next_transaction = true;
  b.start();
  await([&] { return a.held_transaction.has_value(); }, 1s);
  a.is_cut_from_etcd = true;
  b.crash();
  run_for(1s);
  ASSERT_TRUE(etcd.execute(a.held_transaction.value()).has_succeeded);
  a.crash();
  b.start();
  await_primary(b, 8s);
}

TEST_F(SetRule, ALateChangeFailsOnceTheLeadersKeyHasGone) {
  form(kSync, 1);
  a.holds_next_transaction = true;
  b.start();
  await([&] { return a.held_transaction.has_value(); }, 1s);
  a.crash();
  etcd.erase(keys.prefix() + "leader");
  EXPECT_FALSE(etcd.execute(a.held_transaction.value()).has_succeeded);
}

TEST_F(SetRule, ALateBidFailsOnceAnotherTermHasComeAndGone) {
  etcd.shortest_lease_seconds = 60;
  form(kSync);
  a.crash();
  c.crash();
  etcd.end_all_leases();
  b.holds_next_transaction = true;
  await([&] { return b.held_transaction.has_value(); }, 8s);
  b.crash();
  c.start();
  await_primary(c, 8s);
  stop_and_wait(c);
  ASSERT_FALSE(view().leader);
  const etcd::Reply reply = etcd.execute(b.held_transaction.value());
  EXPECT_EQ(reply.error, "");
  EXPECT_FALSE(reply.has_succeeded);
}

TEST_F(SetRule, AMemberBeginsNoWalkUntilItIsOutOfTheSet) {
  form(kSync, 2);
  a.is_cut_from_etcd = true;
  b.reset_links();
  run_for(1s);
  EXPECT_EQ(b.copies_begun, 1U);
  a.crash();
  await_primary(b, 8s);
}

TEST_F(SetRule, WithTooFewInSyncWritesAreRefused) {
  for (ModelNode& node : nodes) node.settings.min_in_sync = 2;
  form(kSync, 2);
  EXPECT_FALSE(a.service().has_too_few_in_sync);
  b.is_slow = true;
  a.write();
  run_for(2s);
  EXPECT_TRUE(a.service().has_too_few_in_sync);
  c.start();
  await([&] { return !a.service().has_too_few_in_sync; }, 1s);
}

TEST_F(NoEtcdRule, TheGroupGoesOnAndSaysSoOnce) {
  form(kSync);
  etcd.is_down = true;
  EXPECT_FALSE(run_until([&] { return !is_settled(); }, 60s));
  EXPECT_LT(a.longest_hold, 20ms);
  EXPECT_EQ(b.status().reaches_etcd, false);
  etcd.is_down = false;
  EXPECT_FALSE(run_until([&] { return !is_settled(); }, 10s));
  EXPECT_TRUE(view().leader);
  for (const ModelNode& node : nodes) {
    EXPECT_EQ(node.lines_with("cannot use etcd"), 1U);
    EXPECT_EQ(node.lines_with("etcd answers again"), 1U);
  }
}

TEST_F(NoEtcdRule, MembersKeepTheirPromiseThoughTheLeadersKeyHasGone) {
  form(kSync);
  a.is_cut_from_etcd = true;
  EXPECT_FALSE(run_until([&] { return !is_settled(); }, 30s));
  EXPECT_FALSE(view().leader);
  cut(a, c);
  await_primary(c, 4s);
}

TEST_F(NoEtcdRule, APromiseCountsFromThePrimarysRequest) {
  form(kSync, 2);
  a.is_cut_from_etcd = true;
  run_for(10s);
  // It answers heartbeats that are two seconds old, and is then heard no more.
  b.pause_for(2s);
  run_for(300ms);
  const Instant last_request = a.clock();
  a.pause_for(1800ms);
  run_for(1790ms);
  cut(a, b);
  run_for(100ms);
  EXPECT_EQ(primary(), &a);
  EXPECT_LE(a.service().until, last_request + at_most(3s));
}

TEST_F(NoEtcdRule, AMemberThatRestartsWaitsOutThePromiseThatItHasForgotten) {
  form(kSync, 2);
  a.is_cut_from_etcd = true;
  run_for(10s);
  b.crash();
  b.start();
  await_primary(b, 4s);
}

TEST_F(NoEtcdRule, ANodeThatStandsHasNoLinkOnWhichToPromise) {
  for (ModelNode& node : nodes) node.settings.lease = 1s;
  form(kSync, 2);
  a.pause_for(10s);
  b.holds_next_transaction = true;
  await([&] { return b.held_transaction.has_value(); }, 4s);
  EXPECT_EQ(b.open_links(), 0U);
}

}  // namespace
}  // namespace stillcached::replication::simulation
