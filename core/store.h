#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/cleaner/cleaner.h"
#include "core/paging/page_reader.h"
#include "core/recovery/start_kind.h"
#include "core/recovery/start_plan.h"
#include "core/sizing/pool_shape.h"
#include "core/store_stats.h"
#include "core/tier_stats.h"

namespace stillcached {

struct StoreOptions {
  StartOptions start = {};
  ServingOptions serving = {};
};

/// A key-value store in a pool, and the entry point to core/. Each thread reads and writes it
/// through its own Session, while a Housekeeping runs the background threads. Thread-safe.
///
/// Destroying it without `close` leaves the pool as a crash of the process would.
class Store {
 public:
  /// Recovers the pool. Throws if that fails; the exception is PoolDamage if a repair would help.
  /// Passing a `plan` that was made with the same options saves examining the pool again.
  Store(const Pool& pool, const Clock& clock, const StoreOptions& options,
        const std::optional<StartPlan>& plan = std::nullopt);

  /// One file of the tier, and the slot that the pool knows it by, unless it is new to the pool.
  struct TierSource {
    std::optional<std::uint32_t> slot;
    TierFileSpec spec;
    std::shared_ptr<TierDevice> device;
  };
  /// Gives the store its tier, which is none if there are no `files`. The values of other files
  /// that the pool knows are lost, and so are those in pages that a file no longer has. Returns how
  /// many, as far as they were counted. Syncs. Requires that there is no Session and no
  /// Housekeeping yet. Throws if the pool has no room for the tables of pages.
  std::uint64_t open_tier(std::vector<TierSource> files, TierOptions options);

  /// Records a clean stop in the pool. Requires that no Session and no Housekeeping is left.
  void close();

  /// Rebuilds the index from the log, after it was found damaged. New batches wait meanwhile.
  /// Requires that neither the cleaner nor a rehash thread runs. Throws like the constructor, and
  /// the store is then unusable.
  void rebuild_index();

  StartKind start_kind() const { return start_kind_; }
  /// These two let the caller report what happened to the file before this store was opened in it.
  void set_start_kind(StartKind kind) { start_kind_ = kind; }
  void set_left_open(bool was_left_open) { was_left_open_ = was_left_open; }
  /// Whether the last process to use the pool ended without closing it. `start_kind` does not
  /// always show that.
  bool was_left_open() const { return was_left_open_; }
  std::chrono::microseconds start_duration() const { return start_duration_; }
  std::string_view engine() { return catalog_.index().name(); }

  /// Requires a batch, or that the index is not being rebuilt.
  StoreStats stats();
  /// Like `stats`, for a thread that has no batch. Returns nothing while the index is being
  /// rebuilt.
  std::optional<StoreStats> try_stats();

  /// Returns nothing without a tier.
  std::optional<TierStats> tier_stats();
  /// These two require a tier.
  const TierCounters& tier_counters() const { return tier_->counters(); }
  void set_tier_policy(const TierPolicy& policy) { tier_->set_policy(policy); }
  bool has_tier() const { return tier_ != nullptr; }

  /// The bytes that the items and the index may take together. It starts as the pool's size.
  std::size_t limit_bytes() const { return catalog_.limit_bytes(); }
  /// Requires what `stats` does.
  PoolShape shape();
  /// Changes the limit until the next start. Returns false if `bytes` is more than the pool has, or
  /// less than the index and the cleaner need.
  [[nodiscard]] bool set_limit(std::size_t bytes);

  /// How far the cleaner has fallen behind the writers on a disk: from 0, for not at all, to 1,
  /// when they are about to run out of space. Always 0 unless a Housekeeping runs.
  double write_pressure() { return reports_pressure_ ? catalog_.free_extents().pressure() : 0; }

  /// Whether replies wait for syncs, as they do on a disk under Durability::always. Batch::sync_for
  /// tells which sync a reply waits for.
  bool holds_replies() { return catalog_.group_commit().holds_replies(); }
  bool is_synced(SyncNumber number) { return catalog_.group_commit().is_durable(number); }
  /// Asks for the sync with this number to run at once, instead of at the next one-second interval.
  void request_sync(SyncNumber number) { catalog_.group_commit().request_sync(number); }
  /// These two call `notify` after each sync, or each read for a parked request, until the result
  /// is destroyed. It is called on the thread that did the work.
  [[nodiscard]] Subscribers::Subscription listen_to_syncs(std::function<void()> notify) {
    return {catalog_.group_commit().subscribers(), std::move(notify)};
  }
  [[nodiscard]] Subscribers::Subscription listen_to_reads(std::function<void()> notify) {
    return {*read_subscribers_, std::move(notify)};
  }

  bool is_rebuilding_index() const { return catalog_.index_health().is_being_rebuilt(); }
  /// True once all batches have ended and the rebuild is running, so that the sessions wait for the
  /// rebuild. False while the rebuild is still waiting for a session to end its batch.
  bool do_sessions_wait_for_rebuild() const { return catalog_.index_health().is_rebuilder_alone(); }

  /// `listener` may be null. Requires that no Housekeeping runs.
  void set_eviction_listener(EvictionListener* listener) {
    cleaner_.set_eviction_listener(listener);
  }

  // For replication. Only one thread may call those that change something, outside any batch.

  UnixTime now() { return catalog_.clock().now(); }
  std::uint64_t evictions() const { return cleaner_.counters().items_evicted.value(); }
  /// Whether, since its GroupRecord was last stored, the pool has been left open with nothing to
  /// show that it kept every write. Always false for a pool that is in no group.
  bool may_have_lost_writes() const;
  GroupRecord group_record() const;
  /// Returns once the record is durable, and with it every change that was made before.
  void store_group_record(const GroupRecord& record);
  /// See PoolRoot::stream_position.
  std::uint64_t stream_position() const;
  void set_stream_position(std::uint64_t position);
  /// Every CAS id that the store has chosen so far is below this.
  std::uint64_t next_cas_id() { return catalog_.cas_offset().next_id(); }
  /// The store chooses no CAS id below `least_id` after this, nor after any later start.
  void raise_cas_ids(std::uint64_t least_id) { catalog_.cas_offset().raise_to(least_id); }
  /// `listener` may be null, and must outlive the store's threads.
  void set_change_listener(ChangeListener* listener) { catalog_.set_change_listener(listener); }
  /// Whether the store carries out a delayed flush_all when it is due. A replica does not.
  void set_flush_armed(bool is_armed) { catalog_.flush_all_rule().set_armed(is_armed); }
  /// Returns once every batch that is open now has ended.
  void await_open_batches() { catalog_.epochs().wait_out(); }

  // For the rest of core/, and for tests. The server uses nothing below this line.
  Catalog& catalog() { return catalog_; }
  Cleaner& cleaner() { return cleaner_; }
  Tier* tier() { return tier_.get(); }
  PageReader& page_reader() { return page_reader_; }
  void set_reports_pressure(bool reports) { reports_pressure_ = reports; }

  std::size_t next_session_number() { return sessions_opened_++; }

 private:
  void flush_all_now();
  ExtentId take_extent_for_tier();

  const std::chrono::steady_clock::time_point began_ = std::chrono::steady_clock::now();
  const Reporter report_;
  // These two must be initialized before the catalog, whose constructor writes to the pool.
  const StartPlan plan_;
  bool was_left_open_;
  Catalog catalog_;
  StartKind start_kind_ = StartKind::empty;
  std::chrono::microseconds start_duration_{};
  /// Shared with the threads of the tier, which may outlast the store.
  const std::shared_ptr<Subscribers> read_subscribers_ = std::make_shared<Subscribers>();
  std::unique_ptr<Tier> tier_;
  Cleaner cleaner_;
  PageReader page_reader_{catalog_.pool().page_cache(), *read_subscribers_};
  std::atomic<std::size_t> sessions_opened_{0};
  std::atomic<bool> reports_pressure_{false};
};

}  // namespace stillcached
