#pragma once

#include <algorithm>
#include <cstring>
#include <optional>
#include <ostream>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "core/batch.h"
#include "core/housekeeping.h"
#include "core/maintenance/agreement.h"
#include "core/pool/memory_pool.h"
#include "core/recovery/damage.h"
#include "tests/support/manual_clock.h"
#include "tests/support/observed_persistence.h"
#include "tests/support/simulated_page_cache.h"
#include "tests/support/simulated_tier_device.h"

namespace stillcached::testing {

using Method = Persistence::Method;

/// Tiny extents, so that a short test meets many segments, large values and resizes.
inline constexpr PoolGeometry kTinyPool = {.extent_bytes = PoolGeometry::kMinExtentBytes,
                                           .extent_count = 64};

/// Tiny pages too.
inline constexpr std::size_t kTinyPageBytes = std::size_t{32} << 10;

struct RigTier {
  std::uint32_t pages = 0;  ///< none: there is no tier
  TierPolicy policy = {.least_value_bytes = 64};
  /// Without threads, whoever waits for a read does it.
  std::size_t reading_threads = 0;
};

struct RigOptions {
  std::string engine = "dash";
  Method method = Method::none;
  WhenFull when_full = WhenFull::evict;
  PoolGeometry geometry = kTinyPool;
  std::size_t session_count = 3;
  Durability durability = Durability::periodic;
  std::optional<UnixTime> max_downtime = std::nullopt;
  std::optional<std::uint64_t> hash_seed = std::nullopt;
  std::size_t rebuild_threads = 1;
  RigTier tier = {};
};

/// A store in a pool in memory, which a test can stop, crash and open again.
class StoreRig {
 public:
  /// With an `image` of another rig's pool, opens a copy of that as if its process had died; or,
  /// with `rebuild`, as if its machine had.
  StoreRig(RigOptions chosen, ManualClock& time, std::span<const std::byte> image = {},
           bool rebuild = false)
      : StoreRig(NotOpened{}, std::move(chosen), time, image) {
    reopen(rebuild);
  }

  struct NotOpened {};
  StoreRig(NotOpened /*tag*/, RigOptions chosen, ManualClock& time,
           std::span<const std::byte> image)
      : options(std::move(chosen)),
        clock(time),
        persistence(options.method),
        memory(options.geometry, options.hash_seed) {
    // GCC 12 makes std::ranges::copy a loop over bytes, which a simulation would spend its time in.
    if (options.tier.pages > 0) {
      const std::span<std::byte> blank = memory.memory().mapping;
      pool_and_tier.emplace(blank.size() + options.tier.pages * kTinyPageBytes);
      if (image.empty()) std::memcpy(this->image().data(), blank.data(), blank.size());
    }
    if (!image.empty()) std::memcpy(this->image().data(), image.data(), image.size());
    open_pool(0);
  }

  bool has_index_in_pool() const { return Index::residence_of(options.engine) == Residence::pool; }
  /// How a store starts where an index in the pool would start as `kind`.
  StartKind start_like(StartKind kind) const {
    return has_index_in_pool() ? kind : StartKind::rebuilt;
  }

  /// The pool, followed by the tier's file if there is one.
  std::span<std::byte> image() const {
    return pool_and_tier ? pool_and_tier->bytes() : memory.memory().mapping;
  }
  std::span<std::byte> tier_image() const {
    return image().subspan(memory.memory().mapping.size());
  }

  /// Without a `store->close()` before it, this is a crash.
  void reopen(bool rebuild = false) {
    store.reset();
    open_pool(rebuild ? ++token : token);
    store.emplace(*pool, clock,
                  StoreOptions{{.engine = options.engine,
                                .max_downtime = options.max_downtime,
                                .thread_count = options.rebuild_threads},
                               {options.when_full, options.durability, options.session_count}});
    if (options.tier.pages > 0) open_tier();
  }

  /// Does the reads that requests are waiting for, unless the tier has threads for that.
  void run_tier_reads() {
    if (options.tier.reading_threads > 0) return;
    while (store->tier()->file(0).reads().run_next()) {
    }
  }

  /// Does on this thread what the background threads would, one step of each.
  bool keep_house() {
    Catalog& catalog = store->catalog();
    if (catalog.index_health().is_damaged()) store->rebuild_index();
    const ResizeOutcome outcome = [&] {
      EpochParticipant participant(catalog.epochs());
      const EpochGuard epoch(participant);
      return step_resize(catalog);
    }();
    catalog.index_space().free_retired();
    const bool has_cleaned = step_cleaner(*store);
    return has_cleaned || outcome == ResizeOutcome::progressed || outcome == ResizeOutcome::waiting;
  }

  StoreStats settle() {
    for (int step = 0; keep_house(); ++step) CHECK(step < 100'000);
    return store->stats();
  }

  /// What is wrong once the background work is done: where the index breaks its invariants or
  /// disagrees with the log, and what has leaked.
  std::vector<std::string> faults() {
    const StoreStats stats = settle();
    Catalog& catalog = store->catalog();
    std::vector<std::string> found = compare_index_with_log(catalog, {}).faults;
    const auto require = [&](bool holds, const char* fault) {
      if (!holds) found.emplace_back(fault);
    };
    const auto bytes_in = [&](ExtentUse use) {
      return pool->extents_in(use).size() * pool->extent_bytes();
    };
    require(stats.free_bytes == bytes_in(ExtentUse::free) &&
                stats.index_bytes == bytes_in(ExtentUse::index) &&
                stats.free_bytes + stats.index_bytes + stats.log_bytes +
                        bytes_in(ExtentUse::page_table) ==
                    pool->budget_bytes(),
            "an extent has leaked");
    require(stats.is_live_exact == (catalog.prefix_rules().count() == 0),
            "the usage scan is not over");
    require(does_usage_match_index(), "the usage does not match the index");
    require(does_tier_usage_match_index(), "the usage of the tier does not match the index");
    require(!has_stray_piece(), "a piece has outlived its item");
    require(find_metadata_damage(*pool).empty() && find_log_damage(*pool, {}).empty(),
            "the log reads as damaged");
    return found;
  }

  RigOptions options;
  ManualClock& clock;
  ObservedPersistence persistence;
  SimulatedPageCache page_cache;  ///< used with Method::syncs
  MemoryPool memory;
  std::optional<AnonymousMemory> pool_and_tier;  ///< with a tier, in place of `memory`
  std::shared_ptr<SimulatedTierDevice> tier_device;
  std::optional<Pool> pool;
  std::optional<Store> store;
  std::uint64_t token = 0;

 private:
  void open_tier() {
    tier_device = std::make_shared<SimulatedTierDevice>(tier_image(), persistence);
    const bool is_known = store->catalog().tier_pages().table(0) != nullptr;
    const TierFileSpec spec = {
        .id = 1, .page_bytes = kTinyPageBytes, .page_count = options.tier.pages, .path = "tier"};
    store->open_tier({{is_known ? std::optional(0U) : std::nullopt, spec, tier_device}},
                     {.policy = options.tier.policy,
                      .buffer_bytes = 3 * kTierBlockBytes,
                      .reading_threads = options.tier.reading_threads,
                      .seed = store->catalog().log().eras().current()});
  }

  void open_pool(std::uint64_t continuity_token) {
    pool.emplace(PoolMemory{image().first(memory.memory().mapping.size()), continuity_token},
                 persistence);
    if (options.method == Method::syncs) pool->set_page_cache(page_cache);
  }

  /// Whether the segments' usage, be it counted or restored, adds up to what the index holds.
  bool does_usage_match_index() {
    Catalog& catalog = store->catalog();
    std::uint64_t counted = 0;
    for (const ExtentId extent : catalog.segments().list()) {
      counted += catalog.segments().usage_entry(extent).usage.indexed_records();
    }
    EpochParticipant participant(catalog.epochs());
    const EpochGuard epoch(participant);
    return catalog.damage_found() > 0 ||
           counted == catalog.index().self_check().distinct_references;
  }

  bool does_tier_usage_match_index() {
    Catalog& catalog = store->catalog();
    if (options.tier.pages == 0 || catalog.damage_found() > 0) return true;
    // The last is for the dropped stubs.
    std::vector<std::uint64_t> uncounted(options.tier.pages + 1);
    for (const PageState& page : catalog.tier_pages().states())
      uncounted[page.id.number] -= page.live.items;
    uncounted.back() -= catalog.tier_pages().dropped(0).items;
    EpochParticipant participant(catalog.epochs());
    for (const ExtentId extent : catalog.segments().list()) {
      SegmentReader reader(*pool, extent);
      walk_segment(catalog, participant, reader, [&](const WalkedRecord& walked) {
        if (walked.record.kind() != RecordKind::stub ||
            !catalog.index().holds(walked.index_hash, walked.reference))
          return;
        ++(catalog.is_dropped(walked.record) ? uncounted.back()
                                             : uncounted[walked.record.stub().page().number]);
      });
    }
    return std::ranges::count(uncounted, 0U) == std::ssize(uncounted);
  }

  bool has_stray_piece() {
    Catalog& catalog = store->catalog();
    EpochParticipant participant(catalog.epochs());
    const EpochGuard epoch(participant);
    bool has_stray = false;
    for (std::optional cursor = IndexCursor(); cursor;) {
      cursor = catalog.index().for_each(*cursor, [&](Reference reference) {
        const Record record = catalog.segments().record(reference);
        has_stray |=
            record.kind() == RecordKind::piece &&
            catalog.find_owner(catalog.key(record.key()), record.sequence()) == kNoReference;
      });
    }
    return has_stray;
  }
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

/// An append or a prepend. Returns nothing if the key is missing.
inline std::optional<RequestStatus> try_extend(LockedKey& locked, ValueEnd end,
                                               std::string_view bytes) {
  const Item* item = locked.read_to_extend(end, bytes.size());
  if (item == nullptr) return std::nullopt;
  NewItem longer = {
      .client_flags = item->client_flags, .expiry = item->expiry, .kept = item->value};
  (end == ValueEnd::front ? longer.before : longer.after) = bytes;
  return locked.extend(longer);
}

/// One thread's way to a rig's store, for as long as that stays open. Each call is a batch.
class StoreUser {
 public:
  /// Whether a write that must wait does the background work itself, or a Housekeeping runs.
  enum class Chores { own, background };

  explicit StoreUser(StoreRig& rig, Chores chores = Chores::own)
      : session(*rig.store), rig_(rig), chores_(chores) {}

  std::optional<Stored> get(std::string_view key) {
    return read(key, [](Batch& batch, const Key& prepared, const Item& item) {
      batch.note_read(prepared, item.reference);
      Stored stored = {"", item.client_flags, item.expiry, item.cas};
      for (const std::string_view part : item.value) stored.value += part;
      CHECK(stored.value.size() == item.value_bytes);
      return stored;
    });
  }

  /// Looks the key up as a worker would, with its value. Returns what `use` makes of the item, if
  /// there is one.
  template <typename Use>
  std::optional<Stored> read(std::string_view key, Use use) {
    std::optional<Stored> found;
    PendingRequest pending;
    run_to_end(pending, [&] {
      return attempt(key, pending, /*loads_value=*/true, [&](Batch& batch, const Key& prepared) {
        if (const Item* item = batch.find(prepared)) found = use(batch, prepared, *item);
        return RequestStatus::done;
      });
    });
    return found;
  }

  /// Tries `change(LockedKey&)` as a worker would, until it ends. False if out of memory.
  template <typename Change>
  bool write(std::string_view key, Change change) {
    PendingRequest pending;
    const RequestStatus status =
        run_to_end(pending, [&] { return try_write(key, pending, change); });
    Batch(session).end_request(pending);
    return status == RequestStatus::done;
  }

  template <typename Change>
  RequestStatus try_write(std::string_view key, PendingRequest& pending, Change change) {
    return attempt(key, pending, /*loads_value=*/false, [&](Batch& batch, const Key& prepared) {
      LockedKey locked = batch.lock(prepared, pending);
      return change(locked);
    });
  }

  bool set(std::string_view key, std::string_view value, UnixTime expiry = kNever,
           std::uint32_t client_flags = 0) {
    return write(key, [&](LockedKey& locked) {
      return locked.put({.client_flags = client_flags, .expiry = expiry, .before = value});
    });
  }

  // These do nothing to a key that is missing.
  bool append(std::string_view key, std::string_view tail) {
    return extend(key, ValueEnd::back, tail);
  }
  bool extend(std::string_view key, ValueEnd end, std::string_view bytes) {
    return write(key, [&](LockedKey& locked) {
      return try_extend(locked, end, bytes).value_or(RequestStatus::done);
    });
  }
  bool touch(std::string_view key, UnixTime expiry) {
    return write(key, [&](LockedKey& locked) {
      const Item* item = locked.item();
      return item != nullptr ? locked.amend({expiry, item->staleness, item->cas})
                             : RequestStatus::done;
    });
  }
  bool erase(std::string_view key) {
    return write(key, [](LockedKey& locked) {
      return locked.item() != nullptr ? locked.erase() : RequestStatus::done;
    });
  }

  void flush_all(UnixTime deadline) {
    CHECK(Batch(session).flush_all(deadline) == RequestStatus::done);
  }

  void flush_prefix(std::string_view prefix) {
    for (Backoff backoff; Batch(session).flush_prefix(prefix) != RequestStatus::done;)
      wait(backoff);
  }

  /// Calls `between` after each step of the scan.
  std::set<std::string> list_keys(const std::function<void()>& between = [] {}) {
    std::set<std::string> keys;
    for (std::optional cursor = IndexCursor(); cursor; between()) {
      cursor = Batch(session).scan(*cursor,
                                   [&](const Key& key, const Item&) { keys.emplace(key.bytes); });
    }
    return keys;
  }

  Session session;
  /// Under Durability::always, what the reply to the last command on a key would wait for.
  SyncNumber awaited_sync = 0;

 private:
  Catalog& catalog() { return rig_.store->catalog(); }

  /// One batch. A write is not known to load its value until it has tried to.
  template <typename Command>
  RequestStatus attempt(std::string_view key, PendingRequest& pending, bool loads_value,
                        Command command) {
    Batch batch(session);
    const Key prepared = batch.prepare(key);
    try {
      RequestStatus status =
          loads_value || pending.tier_read ? batch.fetch(prepared, pending) : RequestStatus::done;
      try {
        if (status == RequestStatus::done) status = command(batch, prepared);
        note_awaited_sync(batch, prepared);
        return status;
      } catch (const ValueInTier&) {
        status = RequestStatus::unfinished;
      }
      // Outside the handler, since a simulated thread must not lose its turn in one.
      return batch.fetch(prepared, pending) == RequestStatus::must_read ? RequestStatus::must_read
                                                                        : status;
    } catch (const IndexDamage&) {
      catalog().index_health().note_damage();
      return RequestStatus::must_wait;
    }
  }

  template <typename Attempt>
  RequestStatus run_to_end(const PendingRequest& pending, Attempt try_once) {
    for (Backoff backoff;;) {
      const RequestStatus status = try_once();
      if (status == RequestStatus::done || status == RequestStatus::out_of_memory) return status;
      if (status == RequestStatus::must_wait) wait(backoff);
      if (pending.is_reading()) rig_.run_tier_reads();
      while (pending.is_reading()) backoff.pause();
    }
  }

  void note_awaited_sync(const Batch& batch, const Key& key) {
    if (catalog().group_commit().holds_replies()) awaited_sync = batch.sync_for(key);
  }

  void wait(Backoff& backoff) {
    chores_ == Chores::own ? static_cast<void>(rig_.keep_house()) : backoff.pause();
  }

  StoreRig& rig_;
  Chores chores_;
};

/// As GoogleTest allows it in the name of a case.
inline std::string case_name(std::string_view engine) {
  std::string name(engine);
  std::ranges::replace(name, '-', '_');
  return name;
}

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

}  // namespace stillcached::testing
