#include "tests/crash/simulator/races/client.h"

#include <algorithm>
#include <set>
#include <vector>

namespace stillcached::testing {
namespace {

std::optional<Stored> copy_of(const Item* item) {
  if (item == nullptr) return std::nullopt;
  // Whatever a worker has found must stay in place while it makes its reply.
  Scheduler::reach_labelled(0);
  Stored stored = {"", item->client_flags, item->expiry, item->cas};
  for (const std::string_view part : item->value) stored.value += part;
  return stored;
}

}  // namespace

Client::Client(Machine& machine)
    : machine_(machine),
      history_(machine.history),
      user_(machine.rig, machine.scheduler.is_running() ? StoreUser::Chores::background
                                                        : StoreUser::Chores::own) {}

std::optional<Stored> Client::find(std::size_t key, bool counts_as_use) {
  const std::string name = key_of(key);
  const UnixTime began = machine_.clock.now();
  return user_.read(name, [&](Batch& batch, const Key& prepared, const Item& item) {
    if (item.expiry != kNever && item.expiry <= began) throw Violation(name + " has expired");
    if (counts_as_use) batch.note_read(prepared, item.reference);
    return copy_of(&item);
  });
}

bool Client::read(std::size_t key, bool counts_as_use) {
  const ConcurrentHistory::Bound bound = history_.bound(key);
  const std::optional<Stored> found = find(key, counts_as_use);
  const Progress progress = history_.explain(key, bound, found, machine_.now());
  history_.answer(key, {progress}, machine_.sync_for_reply(user_.awaited_sync));
  return found.has_value();
}

void Client::read_all() {
  for (std::size_t key = 0; key < history_.key_count(); ++key) peek(key);
}

void Client::read_all_after_start() {
  for (std::size_t key = 0; key < history_.key_count(); ++key) {
    const std::optional<Stored> found = find(key, false);
    const Progress progress = history_.settle(key, found, machine_.now());
    history_.answer(key, {progress}, machine_.sync_for_reply(user_.awaited_sync));
  }
}

void Client::scan() {
  std::vector<ConcurrentHistory::Bound> bounds(history_.key_count());
  for (std::size_t key = 0; key < bounds.size(); ++key) bounds[key] = history_.bound(key);
  const std::set<std::string> listed = user_.list_keys();
  const UnixTime now = machine_.now();
  for (std::size_t key = 0; key < bounds.size(); ++key) {
    const bool is_listed = listed.contains(key_of(key));
    if (is_listed ? !history_.may_have_been_there(key, bounds[key])
                  : !history_.may_have_been_missing(key, bounds[key], now)) {
      throw Violation("a scan has " + std::string(is_listed ? "met " : "missed ") + key_of(key));
    }
  }
}

bool Client::write(std::size_t key, const Change& change, bool may_wait) {
  const ConcurrentHistory::Bound bound = history_.bound(key);
  Progress progress;
  const auto check_and_change = [&](LockedKey& locked) {
    const Item* item = locked.read();
    const std::optional<Stored> found = copy_of(item);
    progress = history_.explain(key, history_.under_lock(key, bound), found, machine_.now());
    const RequestStatus status = change(locked, item, progress);
    return status == RequestStatus::must_wait && !may_wait ? RequestStatus::out_of_memory : status;
  };
  const bool is_done = user_.write(key_of(key), check_and_change);
  if (is_done) history_.answer(key, {progress}, machine_.sync_for_reply(user_.awaited_sync));
  return is_done;
}

RequestStatus Client::conclude(std::size_t key, const LockedKey& locked, RequestStatus status) {
  if (status != RequestStatus::done) {
    history_.withdraw(key, machine_.next_sync());
  } else if (locked.new_reference() != kNoReference) {
    history_.confirm(key, locked.new_cas());
  }
  return status;
}

Client::Change Client::new_value(std::size_t key, std::size_t bytes, UnixTime expiry) {
  const KeyState state = {.tag = static_cast<std::uint32_t>(1 + machine_.below(9'999'999)),
                          .bytes = static_cast<std::uint32_t>(std::max(bytes, kLeastValueBytes)),
                          .expiry = expiry};
  return [this, key, state, value = value_of(state.tag, state.bytes)](
             LockedKey& locked, const Item*, Progress& progress) {
    progress = history_.propose(key, state);
    return conclude(key, locked, locked.put({.expiry = state.expiry, .before = value}));
  };
}

bool Client::set(std::size_t key, std::size_t bytes, UnixTime expiry) {
  return write(key, new_value(key, bytes, expiry));
}

bool Client::try_set(std::size_t key, std::size_t bytes) {
  return write(key, new_value(key, bytes, kNever), false);
}

void Client::touch(std::size_t key, UnixTime expiry) {
  write(key, [&](LockedKey& locked, const Item* item, Progress& progress) {
    if (item == nullptr) return RequestStatus::done;
    KeyState state = history_.state(key, progress);
    state.expiry = expiry;
    progress = history_.propose(key, state, progress);
    return conclude(key, locked, locked.amend({.expiry = expiry, .cas = item->cas}));
  });
}

void Client::append(std::size_t key, std::size_t bytes) {
  write(key, [&](LockedKey& locked, const Item* item, Progress& progress) {
    if (item == nullptr) return RequestStatus::done;
    KeyState state = history_.state(key, progress);
    state.bytes += static_cast<std::uint32_t>(bytes);
    state.cas = 0;
    const std::string tail = value_of(state.tag, state.bytes).substr(item->value_bytes);
    progress = history_.propose(key, state, progress);
    return conclude(key, locked, try_extend(locked, ValueEnd::back, tail).value());
  });
}

void Client::erase(std::size_t key) {
  write(key, [&](LockedKey& locked, const Item* item, Progress& progress) {
    if (item == nullptr) return RequestStatus::done;
    progress = history_.propose(key, {});
    return conclude(key, locked, locked.erase());
  });
}

void Client::flush(const std::string& prefix, const std::function<void()>& command) {
  const ConcurrentHistory::Flush flush = history_.begin_flush(prefix);
  command();
  const SyncNumber awaited = machine_.catalog().group_commit().sync_for_rules();
  history_.answer(flush, machine_.sync_for_reply(awaited));
}

void Client::flush_all() {
  flush("", [&] { user_.flush_all(ManualClock::kStart); });
}

void Client::flush_prefix(const std::string& prefix) {
  flush(prefix, [&] { user_.flush_prefix(prefix); });
}

void Client::flush_all_after(UnixTime seconds) { user_.flush_all(machine_.now() + seconds); }

void Client::await_delayed_flush(UnixTime seconds) {
  flush("", [&] {
    machine_.advance_clock(seconds);
    const Batch applies_the_flush(user_.session);
  });
}

}  // namespace stillcached::testing
