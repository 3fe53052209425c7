// The rules of docs/replication-groups.md that rest on what a pool has stored.
#include "tests/server/coordination/scenario.h"

namespace stillcached::replication::simulation {
namespace {

class IdentityRule : public GroupScenario {
 protected:
  /// Cuts the power of all, so that `furthest` keeps the most.
  void cut_all_power(ModelNode& furthest) {
    do_clients_write = false;
    run_for(100ms);
    furthest.pool.synced_version = furthest.pool.version;
    for (ModelNode& node : nodes) {
      node.pool.version = node.pool.synced_version;
      node.cut_power();
    }
  }
};

using CasRule = GroupScenario;

TEST_F(IdentityRule, AnEmptyPoolAtAMembersAddressStandsOnlyWithForce) {
  form(kSync, 1);
  a.crash();
  a.pool = {};
  a.start();
  expect_no_primary_for(20s);
  EXPECT_EQ(promote_and_wait(a, true), "");
}

TEST_F(IdentityRule, APrimaryThatRestartsEmptyFollowsItsReplica) {
  form(kSync, 2);
  a.crash();
  a.pool = {};
  a.start();
  settle();
  EXPECT_EQ(primary(), &b);
}

TEST_F(IdentityRule, ARestoredPoolStandsOnlyWithForceHoweverOftenItRestarts) {
  form(kSync, 1);
  stop_and_wait(a);
  const ModelPool backup = a.back_up();
  a.start();
  await_primary(a, 4s);
  run_for(1s);
  stop_and_wait(a);
  a.pool = backup;
  for (int each = 0; each < 3; ++each) {
    a.crash();
    a.start();
    expect_no_primary_for(10s);
  }
  EXPECT_TRUE(has(a.status().trouble, "was restored"));
  EXPECT_EQ(promote_and_wait(a, true), "");
}

TEST_F(IdentityRule, ARepairedPoolStandsOnlyWithForce) {
  form(kSync, 1);
  a.crash();
  a.pool.record.whole_since_start = 0;
  a.start();
  expect_no_primary_for(20s);
  EXPECT_EQ(promote_and_wait(a, true), "");
}

TEST_F(IdentityRule, AfterAPowerCutNobodyStandsUntilAllHaveReported) {
  form(kSync);
  cut_all_power(c);
  a.start();
  b.start();
  expect_no_primary_for(20s);
  // A restart, which finds the pool in order, must not forget the power cut.
  stop_and_wait(a);
  a.start();
  expect_no_primary_for(20s);
  c.start();
  await_primary(c, 4s);
  EXPECT_TRUE(view().report_keys.empty());
}

TEST_F(IdentityRule, AfterAPowerCutTheFurthestStands) {
  form(kSync);
  cut_all_power(b);
  a.start();
  c.start();
  run_for(10s);
  b.start();
  await_primary(b, 4s);
}

TEST_F(IdentityRule, APoolOfAnotherGroupKeepsItsItems) {
  form(kSync, 2);
  stop_and_wait(b);
  const Version items = b.pool.version;
  ++b.pool.record.group_id;
  b.start();
  run_for(10s);
  EXPECT_EQ(b.pool.version, items);
  EXPECT_EQ(b.lines_with("another group id"), 1U);
}

TEST_F(CasRule, AWinnerStartsAtTheCeilingInEtcd) {
  form(kAsync, 2);
  // The member stays listed, but hears of no new ceiling.
  b.pause_for(600ms);
  a.write(kCasLead - 1000);
  run_for(200ms);
  a.write(kCasLead / 4);
  a.crash();
  b.crash();
  b.start();
  await_primary(b, 8s);
  EXPECT_GE(b.pool.next_cas_id, a.pool.next_cas_id);
}

TEST_F(CasRule, WithoutEtcdTheMembersStoreTheCeiling) {
  form(kAsync, 2);
  a.is_cut_from_etcd = true;
  cas_ids_per_write = kCasLead / 8;
  run_for(10s);
  EXPECT_GT(a.pool.next_cas_id, view().state->cas_ceiling + kCasLead);
  a.crash();
  await_primary(b, 8s);
  EXPECT_GE(b.pool.next_cas_id, a.pool.next_cas_id);
}

TEST_F(CasRule, WritesWaitAtACeilingThatNeitherEtcdNorAllMembersHave) {
  form(kAsync, 2);
  a.is_cut_from_etcd = a.is_cut_from_nodes = true;
  cas_ids_per_write = kCasLead;
  run_for(2s);
  EXPECT_GT(history.counters["write waits for a ceiling"], 0U);
  await_primary(b, 8s);
  EXPECT_GE(b.pool.next_cas_id, a.pool.next_cas_id);
}

}  // namespace
}  // namespace stillcached::replication::simulation
