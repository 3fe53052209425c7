#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <vector>

#include "core/base/doorbell.h"
#include "core/base/epochs.h"
#include "core/base/subscribers.h"
#include "core/index/engine.h"
#include "core/log/log_sync.h"

namespace stillcached {

/// For a pool on a disk: whether the log is only synced once a second, or each reply also waits
/// until what it reveals has been synced.
enum class Durability { periodic, always };

/// Syncs are numbered from 1. Sync number 0 always counts as durable, so it means "no wait".
using SyncNumber = std::uint64_t;

/// Schedules the syncs of a log on a disk, and tells each reply which sync it must wait for. A sync
/// runs once a second, and whenever a reply waits for one. Thread-safe.
///
/// Under Durability::always, a sync first waits for the open epochs to end. So if a thread reads
/// the next sync number at any time during an epoch, that sync covers every change that the thread
/// makes in the epoch. A writer stamps its key with that number before a reader can see the change,
/// and a reply waits only for the stamps of its own keys.
class GroupCommit {
 public:
  GroupCommit(LogSync& syncs, Epochs& epochs, Durability durability);

  bool holds_replies() const { return !stamps_.empty(); }

  /// Stamps the key with the next sync number. Requires an epoch and the key's lock. Call it before
  /// changing the index.
  void note_write(Hash key_hash) {
    // Release: a reader that sees the change sees the stamp.
    if (holds_replies()) stamps_[key_hash % kStamps].store(next_, std::memory_order_release);
  }
  /// Notes which sync will cover a new rule of flush_all or flush_prefix. Requires all key locks.
  /// Call it after storing the rule in the root, and before making it visible to readers.
  void note_rule();
  /// Call this on finding that an item's `expiry` has passed. Returns the number of the sync after
  /// which neither a power cut nor a step of the clock can bring the item back.
  SyncNumber note_expiry(UnixTime expiry);

  // These return the sync that a reply must wait for. Call them after the lookups on which the
  // reply is based. They require `holds_replies`.
  SyncNumber sync_for_key(Hash key_hash) const {
    return std::max<SyncNumber>(stamps_[key_hash % kStamps], rule_sync_);
  }
  SyncNumber sync_for_rules() const { return rule_sync_; }
  SyncNumber sync_for_everything();

  bool is_durable(SyncNumber sync_number) const { return sync_number <= durable_; }
  /// Asks for that sync to run at once, instead of at the next one-second interval.
  void request_sync(SyncNumber sync_number);
  /// The subscribers are called after each sync, on the thread that ran it.
  Subscribers& subscribers() { return subscribers_; }

  // For the one thread that syncs, outside any epoch.
  Doorbell& doorbell() { return doorbell_; }
  /// Runs a sync if one is requested or due, and returns the time until the next.
  std::chrono::microseconds step();
  void run_sync(LogSync::Lengths lengths);

  std::uint64_t syncs_run() const { return durable_; }

 private:
  /// A multiple of the number of key lock stripes, so that each stamp is guarded by a single lock.
  static constexpr std::size_t kStamps = 65536;

  LogSync& syncs_;
  Epochs& epochs_;
  std::vector<std::atomic<SyncNumber>> stamps_;
  std::atomic<SyncNumber> next_{1};
  std::atomic<SyncNumber> durable_{0};
  std::atomic<SyncNumber> rule_sync_{0};
  std::atomic<SyncNumber> wanted_{0};
  Doorbell doorbell_;
  std::chrono::steady_clock::time_point due_;
  Subscribers subscribers_;
};

}  // namespace stillcached
