#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <list>
#include <mutex>
#include <vector>

#include "core/base/doorbell.h"
#include "core/base/epochs.h"
#include "core/index/engine.h"
#include "core/log/log_sync.h"

namespace stillcached {

/// What a reply from a pool on a disk waits for.
enum class Durability { periodic, always };

/// Syncs are numbered from 1. Round 0 is always durable.
using SyncNumber = std::uint64_t;

/// Syncs the log in rounds: once a second, and whenever a reply waits for one. Thread-safe.
///
/// A round first lets the epochs that are open end. So a change that is made inside an epoch is
/// durable with the round that was next at any moment of that epoch. Under Durability::always its
/// key is stamped with that round before a reader can see the change, and a reply waits for the
/// stamps of its own keys only.
class GroupCommit {
 public:
  /// Calls a function after each round, on the thread that ran it, for as long as this lives.
  class Listener {
   public:
    Listener(GroupCommit& commits, std::function<void()> notify);
    Listener(const Listener&) = delete;
    Listener& operator=(const Listener&) = delete;
    ~Listener();

   private:
    GroupCommit& commits_;
    std::list<std::function<void()>>::iterator place_;
  };

  GroupCommit(LogSync& syncs, Epochs& epochs, Durability durability);

  bool holds_replies() const { return !stamps_.empty(); }

  /// Requires an epoch and the key's lock, and comes before the index changes.
  void note_write(Hash key_hash) {
    // Release: a reader that sees the change sees the stamp.
    if (holds_replies()) stamps_[key_hash % kStamps].store(next_, std::memory_order_release);
  }
  /// Requires all key locks, and comes between storing a rule in the root and showing it.
  void note_rule();
  /// For one who has found that `expiry` has passed. Returns the round after which no power cut
  /// and no step of the clock can take that back.
  SyncNumber note_expiry(UnixTime expiry);

  // What a reply waits for, asked after the lookups that it is made of. Requires `holds_replies`.
  SyncNumber sync_for_key(Hash key_hash) const {
    return std::max<SyncNumber>(stamps_[key_hash % kStamps], rule_sync_);
  }
  SyncNumber sync_for_rules() const { return rule_sync_; }
  SyncNumber sync_for_everything();

  bool is_durable(SyncNumber sync_number) const { return sync_number <= durable_; }
  /// Has `round` run without waiting for the second to end.
  void request_sync(SyncNumber sync_number);

  // For the one thread that syncs, outside any epoch.
  Doorbell& doorbell() { return doorbell_; }
  /// Runs a round if one is wanted or due, and returns how long it is until the next.
  std::chrono::microseconds step();
  void run_sync(LogSync::Lengths lengths);

  std::uint64_t syncs_run() const { return durable_; }

 private:
  /// A multiple of the key locks' stripes, so that one lock guards each stamp.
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

  std::mutex listeners_mutex_;
  std::list<std::function<void()>> listeners_;
};

}  // namespace stillcached
