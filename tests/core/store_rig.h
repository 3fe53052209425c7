#pragma once

#include <algorithm>
#include <optional>
#include <ostream>
#include <set>
#include <span>
#include <string>
#include <tuple>
#include <vector>

#include <gtest/gtest.h>

#include "core/housekeeping.h"
#include "core/locked_key.h"
#include "core/pool/memory_pool.h"
#include "tests/support/manual_clock.h"
#include "tests/support/observed_persistence.h"

namespace stillcached::testing {

using Method = Persistence::Method;

/// Tiny extents, so that a short test meets many segments, large values and resizes.
inline constexpr PoolGeometry kTinyPool = {.extent_bytes = PoolGeometry::kMinExtentBytes,
                                           .extent_count = 64};

struct RigOptions {
  std::string engine = "dash";
  Method method = Method::none;
  WhenFull when_full = WhenFull::evict;
  PoolGeometry geometry = kTinyPool;
  std::size_t session_count = 3;
  Durability durability = Durability::periodic;
  std::optional<UnixTime> max_downtime = std::nullopt;
};

/// A store in a pool in memory, which a test can stop, crash and open again.
class StoreRig {
 public:
  /// With an `image` of another rig's pool, opens a copy of that as if its process had died; or,
  /// with `rebuild`, as if its machine had.
  StoreRig(RigOptions chosen, ManualClock& time, std::span<const std::byte> image = {},
           bool rebuild = false)
      : options(std::move(chosen)),
        clock(time),
        persistence(options.method),
        memory(options.geometry) {
    std::ranges::copy(image, memory.memory().mapping.begin());
    reopen(rebuild);
  }

  std::span<std::byte> image() const { return memory.memory().mapping; }

  /// Without a `store->close()` before it, this is a crash.
  void reopen(bool rebuild = false) {
    store.reset();
    PoolMemory pool_memory = memory.memory();
    pool_memory.continuity_token = rebuild ? ++token_ : token_;
    pool.emplace(pool_memory, persistence);
    store.emplace(*pool, clock,
                  StoreOptions{{options.engine, options.max_downtime},
                               {options.when_full, options.durability, options.session_count}});
  }

  /// Does on this thread what the background threads would, one step of each.
  bool keep_house() {
    Catalog& catalog = store->catalog();
    if (catalog.index_health.is_damaged()) store->rebuild_index();
    const ResizeOutcome outcome = [&] {
      EpochParticipant participant(catalog.epochs);
      const EpochGuard epoch(participant);
      return step_resize(catalog);
    }();
    catalog.index_space->free_retired();
    const bool has_cleaned = step_cleaner(*store);
    return has_cleaned || outcome == ResizeOutcome::progressed || outcome == ResizeOutcome::waiting;
  }

  StoreStats settle() {
    for (int step = 0; keep_house(); ++step) CHECK(step < 100'000);
    return store->stats();
  }

  /// Checks the index's invariants, and that each extent has exactly one owner.
  void expect_sound() {
    const StoreStats stats = settle();
    Catalog& catalog = store->catalog();
    EpochParticipant participant(catalog.epochs);
    const EpochGuard epoch(participant);
    EXPECT_EQ(catalog.index().self_check().faults, std::vector<std::string>{});
    EXPECT_EQ(stats.free_bytes + stats.index_bytes +
                  catalog.segments().list().size() * pool->extent_bytes(),
              pool->budget_bytes());
    EXPECT_EQ(stats.is_live_exact, catalog.prefix_rules.count() == 0);
  }

  RigOptions options;
  ManualClock& clock;
  ObservedPersistence persistence;
  MemoryPool memory;
  std::optional<Pool> pool;
  std::optional<Store> store;

 private:
  std::uint64_t token_ = 0;
};

struct Stored {
  std::string value;
  std::uint32_t client_flags = 0;
  UnixTime expiry = kNever;
  std::uint64_t cas = 0;

  bool operator==(const Stored&) const = default;

  friend std::ostream& operator<<(std::ostream& out, const Stored& item) {
    return out << item.value.substr(0, 24) << " (" << item.value.size() << " bytes, flags "
               << item.client_flags << ", expiry " << item.expiry << ", cas " << item.cas << ")";
  }
};

/// One thread's way to a rig's store, for as long as that stays open. Each call is a batch.
class StoreUser {
 public:
  /// Whether a write that must wait does the background work itself, or a Housekeeping runs.
  enum class Chores { own, background };

  explicit StoreUser(StoreRig& rig, Chores chores = Chores::own)
      : session(*rig.store), rig_(rig), chores_(chores) {}

  std::optional<Stored> get(std::string_view key) {
    Batch batch(session);
    const Key prepared = batch.prepare(key);
    const Item* item = batch.find(prepared);
    if (item == nullptr) return std::nullopt;
    batch.note_read(prepared, item->reference);
    Stored stored = {"", item->client_flags, item->expiry, item->cas};
    for (const std::string_view part : item->value) stored.value += part;
    CHECK(stored.value.size() == item->value_bytes);
    return stored;
  }

  /// Tries `change(LockedKey&)` as a worker would, until it ends. False if out of memory.
  template <typename Change>
  bool write(std::string_view key, Change change) {
    PendingWrite pending;
    for (Backoff backoff;;) {
      const WriteStatus status = try_write(key, pending, change);
      if (status == WriteStatus::done || status == WriteStatus::out_of_memory) {
        Batch(session).end_write(pending);
        return status == WriteStatus::done;
      }
      if (status == WriteStatus::must_wait) wait(backoff);
    }
  }

  template <typename Change>
  WriteStatus try_write(std::string_view key, PendingWrite& pending, Change change) {
    Batch batch(session);
    LockedKey locked(batch, batch.prepare(key), pending);
    return change(locked);
  }

  bool set(std::string_view key, std::string_view value, UnixTime expiry = kNever,
           std::uint32_t client_flags = 0) {
    return write(key, [&](LockedKey& locked) {
      return locked.put({.client_flags = client_flags, .expiry = expiry, .before = value});
    });
  }

  // These three do nothing to a key that is missing.
  bool append(std::string_view key, std::string_view tail) {
    return write(key, [&](LockedKey& locked) {
      const Item* item = locked.read();
      if (item == nullptr) return WriteStatus::done;
      return locked.put({item->client_flags, item->expiry, "", item->value, tail});
    });
  }
  bool touch(std::string_view key, UnixTime expiry) {
    return write(key, [&](LockedKey& locked) {
      const Item* item = locked.item();
      return item != nullptr ? locked.amend({expiry, item->staleness, item->cas})
                             : WriteStatus::done;
    });
  }
  bool erase(std::string_view key) {
    return write(key, [](LockedKey& locked) {
      return locked.item() != nullptr ? locked.erase() : WriteStatus::done;
    });
  }

  void flush_all(UnixTime deadline) {
    CHECK(Batch(session).flush_all(deadline) == WriteStatus::done);
  }

  void flush_prefix(std::string_view prefix) {
    for (Backoff backoff; Batch(session).flush_prefix(prefix) != WriteStatus::done;) wait(backoff);
  }

  /// Calls `between` after each step of the scan.
  std::set<std::string> list_keys(const std::function<void()>& between = [] {}) {
    std::set<std::string> keys;
    for (std::optional<ScanCursor> cursor = 0; cursor; between()) {
      cursor = Batch(session).scan(*cursor,
                                   [&](const Key& key, const Item&) { keys.emplace(key.bytes); });
    }
    return keys;
  }

  Session session;

 private:
  void wait(Backoff& backoff) {
    chores_ == Chores::own ? static_cast<void>(rig_.keep_house()) : backoff.pause();
  }

  StoreRig& rig_;
  Chores chores_;
};

inline std::string key_of(std::size_t number) { return "key:" + std::to_string(number); }

/// Bytes that differ for each `tag` and at each place, so that a misplaced piece shows.
inline std::string value_of(std::uint64_t tag, std::size_t bytes) {
  std::string value = std::to_string(tag) + ":";
  for (std::uint64_t state = tag; value.size() < bytes;) {
    state = state * 6364136223846793005ULL + 1442695040888963407ULL;
    value.append(reinterpret_cast<const char*>(&state), sizeof(state));
  }
  value.resize(bytes);
  return value;
}

/// Runs a suite on every engine, both on the DAX path and on that of a disk.
class StoreTest : public ::testing::TestWithParam<std::tuple<std::string_view, Method>> {
 public:
  static auto all() {
    return ::testing::Combine(::testing::ValuesIn(Index::kNames),
                              ::testing::Values(Method::cache_lines, Method::syncs));
  }
  static std::string name(const ::testing::TestParamInfo<ParamType>& info) {
    return std::string(std::get<0>(info.param)) +
           (std::get<1>(info.param) == Method::syncs ? "_disk" : "_dax");
  }

 protected:
  static RigOptions options(WhenFull when_full = WhenFull::evict, std::size_t extents = 64) {
    return {std::string(std::get<0>(GetParam())),
            std::get<1>(GetParam()),
            when_full,
            {.extent_bytes = kTinyPool.extent_bytes, .extent_count = extents}};
  }

  ManualClock clock;
};

}  // namespace stillcached::testing
