/// What engines promise about the pool and the memory that they take.
#include <sys/mman.h>

#include <array>
#include <cstdint>
#include <vector>

#include <gtest/gtest.h>

#include "core/pool/memory_pool.h"
#include "tests/core/index/engines.h"
#include "tests/core/index/key_model.h"

namespace stillcached::testing {
namespace {

TEST(IndexSpace, GivesNoArrayTheIdOfOneThatIsStillInThePool) {
  const MemoryPool memory(PoolGeometry::for_budget(0));
  Persistence none;
  const Pool pool(memory.memory(), none);
  FreeExtents free_extents(pool);
  Epochs epochs;
  IndexSpace first_run(pool, free_extents, epochs);
  ExtentArray& array = first_run.create();
  ASSERT_EQ(first_run.grow(array), IndexSpace::Growth::grown);

  IndexSpace second_run(pool, free_extents, epochs);
  second_run.retire(second_run.open(array.id()));
  EXPECT_NE(second_run.create().id(), array.id());
}

template <typename Engine>
class IndexInPool : public EngineTest<Engine> {
 protected:
  /// Adds keys until one is refused for good.
  void fill() { ASSERT_FALSE(this->model.add_keys(this->user, 4'000'000)); }

  /// Takes all free extents but `spared`, as a log does that fills the pool.
  std::vector<ExtentId> take_extents(std::size_t spared) {
    FreeExtents& free_extents = *this->rig.free_extents;
    std::vector<ExtentId> taken;
    while (free_extents.count() > free_extents.reserved_from(Claim::index) + spared) {
      taken.push_back(*free_extents.take(Claim::index));
    }
    return taken;
  }
};
TYPED_TEST_SUITE(IndexInPool, PoolEngines);

TYPED_TEST(IndexInPool, StopsAtItsShareOfThePoolWithNothingLost) {
  IndexRig<TypeParam> small({.extent_bytes = PoolGeometry::kMinExtentBytes, .extent_count = 64});
  IndexUser<TypeParam> writer(small);
  ASSERT_FALSE(this->model.add_keys(writer, 1'000'000));
  const Hash refused = writer.hash(this->model.key_limit() - 1);
  EXPECT_EQ(writer.in_epoch([&](TypeParam& engine) { return engine.make_room(refused); }),
            ResizeOutcome::impossible);
  const ResizeOutcome outcome = writer.finish_resizing();
  EXPECT_TRUE(outcome == ResizeOutcome::idle || outcome == ResizeOutcome::impossible);
  EXPECT_LE(small.space->used_bytes(), small.space->share_bytes());
  EXPECT_GT(this->model.size(), small.space->share_bytes() / 64);
  EXPECT_TRUE(this->model.agrees_with(writer));
}

TYPED_TEST(IndexInPool, OutlastsAPoolWithoutFreeExtents) {
  // An odd number, so that an array which doubles is left half grown.
  const std::vector<ExtentId> taken = this->take_extents(/*spared=*/9);
  ASSERT_NO_FATAL_FAILURE(this->fill());
  const Hash refused = this->user.hash(this->model.key_limit() - 1);
  EXPECT_EQ(this->user.in_epoch([&](TypeParam& engine) { return engine.make_room(refused); }),
            ResizeOutcome::needs_extent);
  ASSERT_TRUE(this->model.agrees_with(this->user));
  this->rewrite_all_keys();

  for (const ExtentId extent : taken) this->rig.free_extents->give_back(extent);
  ASSERT_TRUE(this->model.add_keys(this->user, this->kManyKeys));
  EXPECT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_TRUE(this->model.agrees_with(this->user));
  EXPECT_TRUE(leaks_no_extent(this->rig));
}

TYPED_TEST(IndexInPool, CreationThrowsWithoutAnExtent) {
  this->take_extents(/*spared=*/0);
  alignas(kCacheLineBytes) std::array<std::byte, kEngineRootBytes> root{};
  IndexContext context = this->rig.context();
  context.root = root;
  EXPECT_THROW(TypeParam(context, IndexStart::empty), std::exception);
}

TYPED_TEST(IndexInPool, ReadsWriteNothingToThePool) {
  ASSERT_TRUE(this->model.add_keys(this->user, this->kManyKeys));
  ASSERT_NO_FATAL_FAILURE(this->stop_in_mid_resize());
  IndexRig<TypeParam> reopened(this->rig.kSmallPool, this->rig.image(),
                               IndexStart::after_clean_stop);
  for (IndexRig<TypeParam>* subject : {&this->rig, &reopened}) {
    subject->persistence.observer = [](const auto&) { FAIL() << "a read flushed or fenced"; };
    // Comparing images would miss a lock that is taken and released. This way any store faults.
    const std::span<std::byte> pool = subject->memory.memory().mapping;
    ASSERT_EQ(mprotect(pool.data(), pool.size(), PROT_READ), 0);
    IndexUser<TypeParam> reader(*subject);
    for (std::uint64_t key = 0; key < 2 * this->model.key_limit(); ++key) {
      reader.in_epoch([&](TypeParam& engine) {
        engine.prefetch_buckets(reader.hash(key));
        engine.for_each_candidate(reader.hash(key), [](Reference) {});
      });
      ASSERT_TRUE(this->model.agrees_on(reader, key));
    }
    EXPECT_TRUE(this->model.agrees_with_scan(reader));
    ASSERT_EQ(mprotect(pool.data(), pool.size(), PROT_READ | PROT_WRITE), 0);
    subject->persistence.observer = nullptr;
  }
}

TYPED_TEST(IndexInPool, ReopensInMidResizeWithoutReadingTheKeys) {
  ASSERT_TRUE(this->model.add_keys(this->user, this->kManyKeys));
  ASSERT_NO_FATAL_FAILURE(this->stop_in_mid_resize());
  for (const IndexStart start : {IndexStart::after_clean_stop, IndexStart::after_crash}) {
    std::uint64_t hashed = 0;
    IndexRig<TypeParam> reopened(this->rig.kSmallPool, this->rig.image(), start, [&](auto& fresh) {
      fresh.records.before_hashing = [&](auto references) { hashed += references.size(); };
    });
    EXPECT_LT(hashed, this->kManyKeys / 10);

    IndexUser<TypeParam> writer(reopened);
    KeyModel<TypeParam> expected = this->model;
    ASSERT_TRUE(expected.agrees_with(writer));
    ASSERT_TRUE(expected.add_keys(writer, this->kManyKeys));
    EXPECT_EQ(writer.finish_resizing(), ResizeOutcome::idle);
    EXPECT_TRUE(expected.agrees_with(writer));
    EXPECT_TRUE(leaks_no_extent(reopened));
  }
}

template <typename Engine>
using IndexInMemory = EngineTest<Engine>;
TYPED_TEST_SUITE(IndexInMemory, MemoryEngines);

TYPED_TEST(IndexInMemory, StopsAtItsLimitWithNothingLost) {
  IndexRig<TypeParam> small({.extent_bytes = PoolGeometry::kMinExtentBytes, .extent_count = 16});
  IndexUser<TypeParam> writer(small);
  ASSERT_FALSE(this->model.add_keys(writer, 1'000'000));
  EXPECT_LE(small.engine->stats().memory_bytes, small.space->memory_limit_bytes());
  // More than the pool could hold records for.
  EXPECT_GT(this->model.size(), small.pool->budget_bytes() / 20);
  EXPECT_TRUE(this->model.agrees_with(writer));
}

TYPED_TEST(IndexInMemory, FlushesNothingAndTakesNoExtent) {
  this->rig.persistence.observer = [](const auto&) { FAIL() << "it flushed or fenced"; };
  ASSERT_TRUE(this->model.add_keys(this->user, this->kManyKeys));
  this->rewrite_all_keys();
  EXPECT_TRUE(this->met_several_resizes());
  EXPECT_EQ(this->rig.space->used_bytes(), 0U);
}

template <typename Engine>
using IndexShrinking = EngineTest<Engine>;
TYPED_TEST_SUITE(IndexShrinking, ShrinkingEngines);

TYPED_TEST(IndexShrinking, GivesItsExtentsBackAfterMassDeletion) {
  for (int wave = 0; wave < 2; ++wave) {
    ASSERT_TRUE(this->model.add_keys(this->user, 2 * this->kManyKeys));
    ASSERT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
    const std::size_t full_bytes = this->rig.space->used_bytes();
    for (std::uint64_t key = 0; key < this->model.key_limit(); ++key) {
      if (key % 100 != 0) this->model.erase(this->user, key);
      if (key % 64 == 0) this->user.resize_step();
    }
    ASSERT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
    EXPECT_LT(this->rig.space->used_bytes(), full_bytes / 8);
    EXPECT_TRUE(this->model.agrees_with(this->user));
    EXPECT_TRUE(leaks_no_extent(this->rig));
  }
}

TYPED_TEST(IndexShrinking, AScanThatErasesAsItGoesMissesNoKey) {
  ASSERT_TRUE(this->model.add_keys(this->user, this->kManyKeys));
  ASSERT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
  const std::size_t full_bytes = this->rig.space->used_bytes();
  std::vector<std::uint64_t> visited;
  this->user.scan([&](Reference reference) { visited.push_back(FakeRecords::key_of(reference)); },
                  [&] {
                    for (const std::uint64_t key : visited) this->model.erase(this->user, key);
                    visited.clear();
                    for (int step = 0; step < 50; ++step) this->user.resize_step();
                  });
  EXPECT_EQ(this->model.size(), 0U);
  EXPECT_EQ(this->user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_LT(this->rig.space->used_bytes(), full_bytes / 8);
}

TYPED_TEST(IndexShrinking, WritersAloneCanGrowItAgainFromAnyStepOfShrinking) {
  for (int steps = 1; steps < 100; steps += 1 + steps / 4) {
    IndexRig<TypeParam> subject;
    IndexUser<TypeParam> writer(subject);
    KeyModel<TypeParam> keys;
    ASSERT_TRUE(keys.add_keys(writer, 8'000));
    ASSERT_EQ(writer.finish_resizing(), ResizeOutcome::idle);
    for (std::uint64_t key = 200; key < keys.key_limit(); ++key) keys.erase(writer, key);
    ASSERT_TRUE(subject.engine->stats().resizing);
    for (int step = 0; step < steps; ++step) writer.resize_step();
    ASSERT_TRUE(keys.agrees_with(writer));
    ASSERT_TRUE(keys.add_keys(writer, 16'000));
    ASSERT_TRUE(keys.agrees_with(writer));
  }
}

}  // namespace
}  // namespace stillcached::testing
