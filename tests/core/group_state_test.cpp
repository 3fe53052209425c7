// What a pool keeps of replication: its record, and the offset of its CAS ids.

#include "core/pool/group_state.h"

#include "core/maintenance/repair.h"
#include "core/maintenance/transfer.h"
#include "core/pool/pool_damage.h"
#include "tests/core/store_suite.h"

namespace stillcached::testing {
namespace {

class GroupStates : public ::testing::Test {
 protected:
  static constexpr GroupRecord kRecord = {7, 3, Role::primary, 9, 2, 1, 1ULL << 41};
  static constexpr std::uint64_t kLeastId = std::uint64_t{1} << 40;

  GroupStates() { rig.store->store_group_record(kRecord); }

  static std::uint64_t id_of_new_item(StoreRig& rig, std::size_t value_bytes = 1) {
    StoreUser user(rig);
    user.set("new", value_of(1, value_bytes));
    return user.get("new")->cas;
  }
  void damage(std::size_t copy) { rig.pool->root().group_states.at(copy).record.term ^= 8; }

  ManualClock clock;
  StoreRig rig{{.method = Method::syncs}, clock};
};

TEST_F(GroupStates, ATornStoreLeavesTheOldRecordOrTheNew) {
  for (std::size_t damaged = 0; damaged <= 2; ++damaged) {
    rig.store->store_group_record(kRecord);
    if (damaged < 2) damage(damaged);
    GroupRecord next = kRecord;
    next.term = next.cas_ceiling = 4;
    PoolRoot& root = rig.pool->root();
    int tears = 0;
    rig.persistence.observer = [&](const ObservedPersistence::Call& call) {
      for (GroupState& copy : root.group_states) {
        if (call.address != &copy) continue;
        copy.record.cas_ceiling = kRecord.cas_ceiling;
        const std::optional<GroupState> found = load_group_state(root);
        EXPECT_TRUE(found && (found->record == kRecord || found->record == next));
        copy.record.cas_ceiling = next.cas_ceiling;
        ++tears;
      }
    };
    rig.store->store_group_record(next);
    rig.persistence.observer = {};
    EXPECT_GE(tears, 2);
    EXPECT_EQ(rig.store->group_record(), next);
  }
}

TEST_F(GroupStates, OneDamagedCopyCostsNothingAndTwoNeedARepairThatRepeatsNoCasId) {
  rig.store->raise_cas_ids(kLeastId);
  const std::uint64_t issued = id_of_new_item(rig);
  damage(0);
  rig.reopen();
  EXPECT_EQ(rig.store->group_record(), kRecord);
  damage(1);
  EXPECT_THROW(rig.reopen(), PoolDamage);
  repair_log(*rig.pool, OlderItems::drop, {});
  rig.reopen();
  EXPECT_EQ(rig.store->group_record(), GroupRecord());
  EXPECT_EQ(StoreUser(rig).get("new")->cas, issued);
  EXPECT_GT(id_of_new_item(rig), issued);
}

TEST_F(GroupStates, ARepairedPoolIsNoWholeCopyAndAnEmptiedOneLeavesItsGroup) {
  rig.store->raise_cas_ids(kLeastId);
  const std::uint64_t issued = id_of_new_item(rig);
  rig.store.reset();
  repair_log(*rig.pool, OlderItems::drop, {});
  rig.reopen();
  EXPECT_EQ(rig.store->group_record().group_id, kRecord.group_id);
  EXPECT_EQ(rig.store->group_record().whole_since_start, 0U);

  rig.options.max_downtime = 10;
  clock.advance(20);
  rig.reopen();
  EXPECT_EQ(rig.store->group_record(), GroupRecord());
  EXPECT_GT(id_of_new_item(rig), issued);
}

TEST_F(GroupStates, AReplicasPoolThatIsEmptiedCarriesOutDelayedFlushesAgain) {
  rig.store->store_group_record({.group_id = 1, .role = Role::replica});
  StoreUser(rig).set("old", "v");
  rig.options.max_downtime = 10;
  clock.advance(20);
  rig.reopen();
  StoreUser user(rig);
  user.set("k", "v");
  user.flush_all(clock.now() + 1);
  clock.advance(1);
  EXPECT_EQ(user.get("k"), std::nullopt);
}

TEST_F(GroupStates, APowerCutIsRememberedThroughCrashesUntilTheRecordIsStored) {
  rig.reopen();
  EXPECT_FALSE(rig.store->may_have_lost_writes());
  rig.reopen(/*rebuild=*/true);
  rig.reopen();
  EXPECT_TRUE(rig.store->may_have_lost_writes());
  rig.store->store_group_record(kRecord);
  EXPECT_FALSE(rig.store->may_have_lost_writes());
}

TEST_F(GroupStates, RaisedCasIdsLeaveOldOnesAloneAndOutlastACrashAndAResize) {
  StoreUser(rig).set("old", "v");
  const Stored old = StoreUser(rig).get("old").value();
  rig.store->raise_cas_ids(kLeastId);
  std::uint64_t last = kLeastId - 1;
  const auto expect_higher_ids = [&](StoreRig& pool) {
    for (const std::size_t value_bytes : {1, 40'000}) {
      const std::uint64_t id = id_of_new_item(pool, value_bytes);
      EXPECT_GT(id, std::exchange(last, id));
      EXPECT_LT(id, pool.store->next_cas_id());
    }
    EXPECT_EQ(StoreUser(pool).get("old"), old);
  };
  expect_higher_ids(rig);
  rig.store->raise_cas_ids(5);
  rig.reopen(/*rebuild=*/true);
  expect_higher_ids(rig);

  StoreRig resized(StoreRig::NotOpened{},
                   {.when_full = WhenFull::refuse, .geometry = {32 << 10, 64}}, clock, {});
  transfer_items(*rig.store, *resized.pool, clock, {.serving = {.when_full = WhenFull::refuse}});
  resized.reopen();
  EXPECT_EQ(resized.store->group_record(), kRecord);
  EXPECT_EQ(StoreUser(resized).get("new")->cas, last);
  expect_higher_ids(resized);
}

}  // namespace
}  // namespace stillcached::testing
