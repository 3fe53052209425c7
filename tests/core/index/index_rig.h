#pragma once

#include <cstring>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "core/base/check.h"
#include "core/index/engine.h"
#include "core/index/rehash_threads.h"
#include "core/pool/memory_pool.h"
#include "tests/support/observed_persistence.h"

namespace stillcached::testing {

/// Stands in for the log: a reference is a key number above a version, so no record is needed.
struct FakeRecords final : ReferenceHasher {
  static constexpr int kVersionBits = 16;

  static Reference reference(std::uint64_t key, std::uint64_t version = 0) {
    return (key + 1) << kVersionBits | (version & ((1U << kVersionBits) - 1));
  }
  static std::uint64_t key_of(Reference reference) { return (reference >> kVersionBits) - 1; }
  static std::uint64_t version_of(Reference reference) {
    return reference & ((1U << kVersionBits) - 1);
  }

  static Hash scatter(std::uint64_t key) {
    Hash hash = (key + 1) * 0x9e3779b97f4a7c15ULL;
    hash = (hash ^ hash >> 30) * 0xbf58476d1ce4e5b9ULL;
    hash = (hash ^ hash >> 27) * 0x94d049bb133111ebULL;
    return hash ^ hash >> 31;
  }

  void hash_all(std::span<const Reference> references, std::span<Hash> hashes) const override {
    if (before_hashing) before_hashing(references);
    for (std::size_t i = 0; i < references.size(); ++i) hashes[i] = hash_of(key_of(references[i]));
  }

  std::function<Hash(std::uint64_t key)> hash_of = scatter;
  std::function<void(std::span<const Reference>)> before_hashing;
};

/// An engine in a pool of its own, with all that it needs around it.
template <IndexEngine Engine>
class IndexRig {
 public:
  static constexpr PoolGeometry kSmallPool = {.extent_bytes = PoolGeometry::kMinExtentBytes,
                                              .extent_count = 1024};

  explicit IndexRig(const PoolGeometry& geometry = kSmallPool,
                    Persistence::Method method = Persistence::Method::cache_lines)
      : persistence(method), memory(geometry) {
    open(IndexStart::empty);
  }

  /// Opens a copy of `image`, the bytes of another rig's pool of the same geometry. `prepare` runs
  /// before the engine starts, to set the hooks that are to see its recovery.
  IndexRig(const PoolGeometry& geometry, std::span<const std::byte> image, IndexStart start,
           const std::function<void(IndexRig&)>& prepare = {})
      : persistence(Persistence::Method::cache_lines), memory(geometry) {
    std::memcpy(memory.memory().mapping.data(), image.data(), image.size());
    if (prepare) prepare(*this);
    open(start);
  }

  std::span<const std::byte> image() const { return memory.memory().mapping; }

  IndexContext context() {
    return {*space, pool->root().engine_root, persistence, epochs, records, resize_wanted};
  }

  [[nodiscard]] RehashThreads start_rehash_threads(std::size_t count) {
    return {context(), count, [this] { return engine->resize_step(); }};
  }

  ObservedPersistence persistence;
  MemoryPool memory;
  FakeRecords records;
  Epochs epochs;
  Doorbell resize_wanted;
  std::optional<Pool> pool;
  std::optional<FreeExtents> free_extents;
  std::optional<IndexSpace> space;
  std::optional<Engine> engine;

 private:
  void open(IndexStart start) {
    pool.emplace(memory.memory(), persistence);
    free_extents.emplace(*pool);
    space.emplace(*pool, *free_extents, epochs);
    engine.emplace(context(), start);
    space->free_unopened();
  }
};

/// One of the figures in `stats().details`.
template <IndexEngine Engine>
std::uint64_t detail(const IndexRig<Engine>& rig, std::string_view name) {
  for (const auto& [key, value] : rig.engine->stats().details) {
    if (key == name) return value;
  }
  die("the engine has no such figure");
}

/// One thread's way to a rig's engine. Each call is an epoch of its own.
template <IndexEngine Engine>
class IndexUser {
 public:
  explicit IndexUser(IndexRig<Engine>& rig) : rig_(rig), participant_(rig.epochs) {}

  template <typename Action>
  auto in_epoch(Action action) {
    const EpochGuard epoch(participant_);
    return action(*rig_.engine);
  }

  Reference find(std::uint64_t key) {
    const auto is_key = [key](Reference found) { return FakeRecords::key_of(found) == key; };
    return in_epoch([&](Engine& engine) { return engine.find(hash(key), is_key); });
  }

  /// Makes room as a writer does. False once the engine cannot get any.
  bool insert(std::uint64_t key, std::uint64_t version = 0) {
    const Reference reference = FakeRecords::reference(key, version);
    Backoff backoff;
    while (!in_epoch([&](Engine& engine) { return engine.insert(hash(key), reference); })) {
      const auto outcome = in_epoch([&](Engine& engine) { return engine.make_room(hash(key)); });
      const std::size_t used_bytes = rig_.space->used_bytes();
      const bool may_get_extents =
          rig_.space->free_retired() || rig_.space->used_bytes() < used_bytes;
      if (outcome == ResizeOutcome::impossible) return false;
      if (outcome == ResizeOutcome::needs_extent && !may_get_extents) return false;
      if (outcome != ResizeOutcome::progressed) backoff.pause();
    }
    return true;
  }

  void replace(std::uint64_t key, std::uint64_t old_version, std::uint64_t new_version) {
    in_epoch([&](Engine& engine) {
      engine.replace(hash(key), FakeRecords::reference(key, old_version),
                     FakeRecords::reference(key, new_version));
    });
  }

  void erase(std::uint64_t key, std::uint64_t version = 0) {
    in_epoch(
        [&](Engine& engine) { engine.erase(hash(key), FakeRecords::reference(key, version)); });
  }

  /// Does what a rehash thread does, once.
  ResizeOutcome resize_step() {
    const ResizeOutcome outcome = in_epoch([](Engine& engine) { return engine.resize_step(); });
    rig_.space->free_retired();
    return outcome;
  }

  /// Takes steps until one achieves nothing, and returns why. Requires that no other thread works.
  ResizeOutcome finish_resizing() {
    constexpr int kMaxSteps = 1'000'000;
    ResizeOutcome outcome = ResizeOutcome::progressed;
    for (int step = 0; step < kMaxSteps; ++step) {
      outcome = resize_step();
      if (outcome != ResizeOutcome::progressed && outcome != ResizeOutcome::waiting) break;
    }
    return outcome;
  }

  /// A whole scan, each part in an epoch of its own. Calls `between_parts` outside the epochs.
  template <typename Visit, typename Action = void (*)()>
  void scan(Visit visit, Action between_parts = [] {}) {
    for (std::optional<ScanCursor> cursor = 0; cursor; between_parts()) {
      cursor = in_epoch([&](Engine& engine) { return scan_part(engine, *cursor, visit); });
    }
  }

  IndexAudit self_check() {
    return in_epoch([](Engine& engine) { return engine.self_check(); });
  }

  Hash hash(std::uint64_t key) const { return rig_.records.hash_of(key); }

 private:
  IndexRig<Engine>& rig_;
  EpochParticipant participant_;
};

}  // namespace stillcached::testing
