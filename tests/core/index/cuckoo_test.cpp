#include <optional>
#include <set>
#include <vector>

#include <gtest/gtest.h>

#include "core/index/cuckoo/cuckoo_index.h"
#include "core/index/cuckoo/path.h"
#include "tests/core/index/key_model.h"

namespace stillcached::testing {
namespace {

class Cuckoo : public EngineTest<CuckooIndex> {
 protected:
  double load() {
    return static_cast<double>(model.size()) / static_cast<double>(stats().capacity_slots);
  }
};

TEST_F(Cuckoo, FillsToItsPapersLoadByLongPathsBeforeItGrows) {
  ASSERT_TRUE(model.add_keys(user, kManyKeys));
  ASSERT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  while (!stats().resizing) ASSERT_TRUE(model.try_insert(user, model.key_limit()));
  EXPECT_GE(load(), 0.95);
  EXPECT_GT(detail(rig, "long_paths"), 0U);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(Cuckoo, AReaderRetriesWhenKeysMoveUnderIt) {
  // Keys come in pairs of one hash, so a reader can be held at the twin of the key that it wants.
  rig.records.hash_of = [](std::uint64_t key) { return FakeRecords::scatter(key / 2); };
  IndexUser<CuckooIndex> reader(rig);
  ASSERT_TRUE(model.add_keys(user, 1'900));
  for (std::uint64_t oldest = 0; detail(rig, "read_retries") < 3;) {
    ASSERT_LT(oldest, 1'000'000U);
    const std::uint64_t wanted = model.key_limit() - 1 - oldest / 64 % 2;
    int stalls = 0;
    const auto is_key = [&](Reference candidate) {
      if (FakeRecords::key_of(candidate) == wanted) return true;
      if (stalls++ > 0) return false;
      for (int write = 0; write < 63; ++write) {
        model.erase(user, oldest++);
        model.try_insert(user, model.key_limit());
      }
      return false;
    };
    const Reference found = reader.in_epoch(
        [&](CuckooIndex& engine) { return engine.find(user.hash(wanted), is_key); });
    ASSERT_EQ(found, model.at(wanted));
    model.erase(user, oldest++);
    model.try_insert(user, model.key_limit());
  }
}

TEST_F(Cuckoo, APathThatAnotherWriterHasSpoiltLosesNoKey) {
  cuckoo::Table table(256);
  std::uint64_t keys = 0;
  std::optional<cuckoo::Path> path;
  for (;; ++keys) {
    const cuckoo::Probe probe = table.probe(user.hash(keys), FakeRecords::reference(keys));
    path = cuckoo::Path::find(table, probe);
    ASSERT_TRUE(path);
    if (path->length() > 1) break;
    ASSERT_TRUE(path->follow(table));
    const bool is_first = !table.bucket(probe.first).vacant().empty();
    cuckoo::Bucket& bucket = table.bucket(is_first ? probe.first : probe.second);
    bucket.store(bucket.vacant().first(), is_first ? probe.entry : probe.entry.in_other_bucket());
  }
  EXPECT_TRUE(path->follow(table));
  EXPECT_FALSE(path->follow(table));
  std::vector<Reference> references;
  table.collect(0, table.bucket_count(), references);
  EXPECT_EQ(std::set(references.begin(), references.end()).size(), keys);
  EXPECT_EQ(references.size(), keys);
}

TEST_F(Cuckoo, KeysOfOneHashDoNotMakeItGrow) {
  rig.records.hash_of = [](std::uint64_t) { return Hash{42}; };
  EXPECT_FALSE(model.add_keys(user, 100));
  EXPECT_EQ(model.size(), 2U * kSlotsPerLine);
  EXPECT_GT(detail(rig, "refused_inserts"), 0U);
  EXPECT_EQ(stats().resizes, 0U);
}

}  // namespace
}  // namespace stillcached::testing
