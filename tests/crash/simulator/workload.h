#pragma once

#include <array>
#include <random>
#include <string>

#include "tests/crash/simulator/history.h"

namespace stillcached::testing {

struct WorkloadShape {
  std::size_t key_count;
  std::size_t small_value_bytes;
  std::size_t large_value_one_in;
  std::size_t flush_all_one_in;
};

/// Random commands on an open store, each noted in the history as a client would see it.
class Workload {
 public:
  /// `born` is the true time when the rig's clock began to run, whatever that clock shows.
  Workload(StoreRig& rig, UnixTime born, History& history, const WorkloadShape& shape,
           std::mt19937_64& random)
      : rig_(rig),
        born_(born),
        group_commit_(rig.store->catalog().group_commit()),
        history_(history),
        shape_(shape),
        random_(random),
        users_{StoreUser(rig), StoreUser(rig)} {}

  void read_all() {
    for (std::size_t key = 0; key < history_.key_count(); ++key) read(users_[0], key);
    note_durable();
  }

  /// Uses two sessions, so that segments overlap in time.
  void run_command() {
    StoreUser& user = users_[below(users_.size())];
    const std::size_t key = below(history_.key_count());
    if (below(shape_.flush_all_one_in) == 0) {
      flush_all_or_prefix(user, "");
    } else if (below(800) == 0) {
      flush_all_or_prefix(user, key_of(key).substr(0, 6 + below(2)));
    } else if (below(100) < 55) {
      // Blind, so that the old item stays unread and can be evicted.
      set(user, key);
    } else if (const KeyState found = read(user, key); !found.is_absent()) {
      change(user, key, found);
    }
    note_durable();
  }

  void sync() {
    group_commit_.run_sync(below(4) == 0 ? LogSync::Lengths::durable : LogSync::Lengths::may_lag);
    note_durable();
  }

 private:
  std::size_t below(std::size_t bound) { return random_() % bound; }
  UnixTime now() const { return rig_.store->catalog().clock().now(); }
  UnixTime random_expiry() {
    return below(4) == 0 ? now() + static_cast<UnixTime>(below(20)) : kNever;
  }
  std::uint32_t random_length() {
    const bool is_large = below(shape_.large_value_one_in) == 0;
    return static_cast<std::uint32_t>(is_large ? 900 + below(4000)
                                               : below(shape_.small_value_bytes));
  }

  /// On DAX a reply goes out at once. Under periodic syncs, the next one is what the promise is of.
  SyncNumber durable_after(SyncNumber awaited) const {
    if (rig_.options.method == Method::cache_lines) return 0;
    return group_commit_.holds_replies() ? awaited : group_commit_.syncs_run() + 1;
  }
  void note_durable() { history_.note_durable(group_commit_.syncs_run()); }

  KeyState read(StoreUser& user, std::size_t key) {
    const std::optional<Stored> found = user.get(key_of(key));
    history_.observe(key, found, born_ + rig_.clock.elapsed_seconds(),
                     durable_after(user.awaited_sync));
    return history_.present(key);
  }

  /// `write(LockedKey&)` returns nothing if it finds the item gone, and so changes nothing.
  template <typename Write>
  void apply(StoreUser& user, std::size_t key, const KeyState& outcome, Write write) {
    history_.propose(key, outcome);
    std::optional<RequestStatus> status;
    std::uint64_t cas = 0;
    user.write(key_of(key), [&](LockedKey& locked) {
      status = write(locked);
      if (status == RequestStatus::done && !outcome.is_absent()) cas = locked.new_cas();
      return status.value_or(RequestStatus::done);
    });
    status == RequestStatus::done ? history_.answer(durable_after(user.awaited_sync), cas)
                                  : history_.withdraw();
  }

  void set(StoreUser& user, std::size_t key) {
    const KeyState state = {
        .tag = static_cast<std::uint32_t>(1 + below(999'999)),
        .bytes = random_length(),
        .client_flags = below(4) == 0 ? static_cast<std::uint32_t>(random_()) : 0,
        .expiry = random_expiry()};
    const std::string value = value_of(state.tag, state.bytes);
    apply(user, key, state, [&](LockedKey& locked) {
      return std::optional(locked.put({state.client_flags, state.expiry, value}));
    });
  }

  void change(StoreUser& user, std::size_t key, KeyState state) {
    const auto apply_if_there = [&](auto write) {
      apply(user, key, state, [&](LockedKey& locked) {
        const Item* item = locked.read();
        return item != nullptr ? std::optional(write(locked, *item)) : std::nullopt;
      });
    };
    const std::size_t choice = below(100);
    if (choice < 30) {
      state = {};
      apply_if_there([](LockedKey& locked, const Item&) { return locked.erase(); });
    } else if (choice < 50) {
      state.expiry = random_expiry();
      apply_if_there([&](LockedKey& locked, const Item& item) {
        return locked.amend({.expiry = state.expiry, .cas = item.cas});
      });
    } else if (choice < 65 && state.bytes < 5000) {
      const std::uint32_t old_bytes = std::exchange(state.bytes, state.bytes + 1 + random_length());
      const std::string tail = value_of(state.tag, state.bytes).substr(old_bytes);
      state.cas = 0;
      apply(user, key, state,
            [&](LockedKey& locked) { return try_extend(locked, ValueEnd::back, tail); });
    }
  }

  void flush_all_or_prefix(StoreUser& user, const std::string& prefix) {
    for (std::size_t key = 0; key < history_.key_count(); ++key) {
      if (key_of(key).starts_with(prefix)) history_.propose(key, {});
    }
    prefix.empty() ? user.flush_all(now()) : user.flush_prefix(prefix);
    history_.answer(durable_after(group_commit_.sync_for_rules()));
  }

  StoreRig& rig_;
  const UnixTime born_;
  GroupCommit& group_commit_;
  History& history_;
  const WorkloadShape& shape_;
  std::mt19937_64& random_;
  std::array<StoreUser, 2> users_;
};

}  // namespace stillcached::testing
