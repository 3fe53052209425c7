#pragma once

#include <algorithm>
#include <compare>
#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "tests/crash/simulator/key_state.h"

namespace stillcached::testing {

/// What each key may hold, now and after a crash, while commands overlap.
///
/// The writers of a key take turns on its lock, so its versions have a known order. A key only
/// moves forward through them: version 0 is there, then gone, version 1 is there, and so on. Each
/// reply proves how far it has come. A command must find it at least as far as the replies before
/// that command proved, and a start at least as far as the durable replies proved.
class ConcurrentHistory {
 public:
  struct Progress {
    std::size_t version = 0;
    bool is_gone = false;  ///< flushed, expired or evicted

    auto operator<=>(const Progress&) const = default;
  };

  /// What is proven of a key.
  struct Bound {
    Progress progress;
    /// A flush began after this version was stored. A touch or an append of it either came before
    /// that flush or found nothing, so its result is gone too.
    std::size_t flushed_version = 0;

    void raise_to(const Bound& other) {
      progress = std::max(progress, other.progress);
      flushed_version = std::max(flushed_version, other.flushed_version);
    }
  };

  struct Flush {
    std::vector<std::pair<std::size_t, Bound>> bounds;  ///< that its reply will prove, by key
  };

  ConcurrentHistory(std::size_t key_count, bool may_evict)
      : may_evict_(may_evict), keys_(key_count) {}

  std::size_t key_count() const { return keys_.size(); }

  /// Asked before a command begins.
  Bound bound(std::size_t key) const { return keys_[key].told; }
  /// The holder of a key's lock also sees the writes that are not answered yet.
  Bound under_lock(std::size_t key, Bound bound) const {
    bound.raise_to({.progress = {keys_[key].versions.size() - 1}});
    return bound;
  }

  /// The least progress that explains what a command has found by `now`. Throws if none does.
  Progress explain(std::size_t key, const Bound& bound, const std::optional<Stored>& found,
                   UnixTime now) {
    if (!found) {
      if (const std::optional<Progress> absence = first_absence(key, bound, now)) return *absence;
    }
    Key& entry = keys_[key];
    std::vector<KeyState> allowed;
    for (std::size_t number = bound.progress.version; number < entry.versions.size(); ++number) {
      const Version& version = entry.versions[number];
      allowed.push_back(is_gone(key, number, bound) ? KeyState() : version.state);
      if (found && allowed.back().matches(*found) && found->cas >= version.least_cas) {
        entry.highest_cas = std::max(entry.highest_cas, found->cas);
        return {number};
      }
    }
    throw Violation(describe_mismatch(key, found, allowed));
  }

  /// These two ask about any moment since `bound` was taken.
  bool may_have_been_missing(std::size_t key, const Bound& bound, UnixTime now) const {
    return first_absence(key, bound, now).has_value();
  }
  bool may_have_been_there(std::size_t key, const Bound& bound) const {
    const std::vector<Version>& versions = keys_[key].versions;
    for (std::size_t number = bound.progress.version; number < versions.size(); ++number) {
      if (!versions[number].state.is_absent() && !is_gone(key, number, bound)) return true;
    }
    return false;
  }

  const KeyState& state(std::size_t key, Progress progress) const {
    return keys_[key].versions[progress.version].state;
  }

  /// Under the key's lock, before a write that may leave `state`. A touch or an append names the
  /// version that it is `made_from`. Either `confirm` or `withdraw` follows, under the same lock.
  Progress propose(std::size_t key, const KeyState& state,
                   std::optional<Progress> made_from = std::nullopt) {
    Key& entry = keys_[key];
    const std::size_t number = entry.versions.size();
    entry.versions.push_back(
        {.state = state,
         .origin = made_from ? entry.versions[made_from->version].origin : number,
         .least_cas = state.cas == 0 ? entry.highest_cas + 1 : state.cas,
         .has_met_flush = entry.flushes_in_flight > 0});
    return {number};
  }

  void confirm(std::size_t key, std::uint64_t cas) {
    Key& entry = keys_[key];
    Version& version = entry.versions.back();
    if (version.state.is_absent()) return;
    if (cas < version.least_cas) {
      throw Violation(key_of(key) + " was given a CAS id that is not new");
    }
    version.state.cas = cas;
    entry.highest_cas = std::max(entry.highest_cas, cas);
  }

  /// The write has failed, or will be tried again. A disk may have taken its record before that was
  /// voided, so until sync `sync_number` has finished a power cut can still make it happen.
  void withdraw(std::size_t key, SyncNumber sync_number) {
    Key& entry = keys_[key];
    voided_.push_back({key, entry.versions.back().state, sync_number});
    entry.versions.pop_back();
    if (entry.told.progress.version == entry.versions.size()) {
      throw Violation("a reader has seen a write to " + key_of(key) + " that failed");
    }
  }

  /// A command has ended, and its reply goes out once sync `sync_number` has finished.
  void answer(std::size_t key, const Bound& proven, SyncNumber sync_number) {
    Key& entry = keys_[key];
    entry.told.raise_to(proven);
    if (proven.progress > entry.durable.progress ||
        proven.flushed_version > entry.durable.flushed_version) {
      held_replies_.push_back({key, proven, sync_number});
    }
  }

  Flush begin_flush(const std::string& prefix) {
    Flush flush;
    for (std::size_t key = 0; key < keys_.size(); ++key) {
      if (!key_of(key).starts_with(prefix)) continue;
      Key& entry = keys_[key];
      ++entry.flushes_in_flight;
      const std::size_t number = entry.told.progress.version;
      for (Version& version : std::span(entry.versions).subspan(number)) {
        version.has_met_flush = true;
      }
      flush.bounds.emplace_back(key, Bound{{number, true}, number});
    }
    return flush;
  }

  void answer(const Flush& flush, SyncNumber sync_number) {
    for (const auto& [key, proven] : flush.bounds) {
      --keys_[key].flushes_in_flight;
      answer(key, proven, sync_number);
    }
  }

  /// The replies that waited for no later sync are out.
  void note_durable(SyncNumber sync_number) {
    std::erase_if(held_replies_, [&](const Reply& reply) {
      if (reply.sync_number <= sync_number) keys_[reply.key].durable.raise_to(reply.proven);
      return reply.sync_number <= sync_number;
    });
    std::erase_if(voided_, [&](const Voided& write) { return write.sync_number <= sync_number; });
  }

  /// A kill takes back only what was in flight; a power cut, all that was not durable.
  void crash(bool is_kill) {
    held_replies_.clear();
    has_lost_power_ = !is_kill;
    // The next process numbers its syncs anew.
    for (Voided& write : voided_) write.sync_number = 1;
    for (Key& entry : keys_) {
      if (!is_kill) entry.told = entry.durable;
      entry.flushes_in_flight = 0;
    }
  }

  /// For a key's first read after a crash. What it has `found` supersedes each version that was in
  /// doubt, and so becomes the newest.
  Progress settle(std::size_t key, const std::optional<Stored>& found, UnixTime now) {
    const auto voided = std::ranges::find_if(voided_, [&](const Voided& write) {
      return has_lost_power_ && write.key == key && found && write.state.matches(*found);
    });
    KeyState settled =
        voided != voided_.end() ? voided->state : state(key, explain(key, bound(key), found, now));
    if (!found) return propose(key, {});
    settled.cas = found->cas;
    return propose(key, settled);
  }

 private:
  struct Version {
    KeyState state;
    std::size_t origin = 0;  ///< the `set` that it goes back to
    std::uint64_t least_cas = 0;
    bool has_met_flush = false;
  };

  struct Key {
    std::vector<Version> versions = {Version()};
    Bound told;
    Bound durable;
    std::uint64_t highest_cas = 0;
    std::size_t flushes_in_flight = 0;
  };

  struct Reply {
    std::size_t key;
    Bound proven;
    SyncNumber sync_number;
  };

  struct Voided {
    std::size_t key;
    KeyState state;
    SyncNumber sync_number;
  };

  bool is_gone(std::size_t key, std::size_t number, const Bound& bound) const {
    return Progress{number} < bound.progress ||
           keys_[key].versions[number].origin <= bound.flushed_version;
  }

  std::optional<Progress> first_absence(std::size_t key, const Bound& bound, UnixTime now) const {
    const std::vector<Version>& versions = keys_[key].versions;
    for (std::size_t number = bound.progress.version; number < versions.size(); ++number) {
      const Version& version = versions[number];
      if (version.state.is_absent()) return Progress{number};
      const bool has_expired = version.state.expiry != kNever && version.state.expiry <= now;
      if (may_evict_ || version.has_met_flush || has_expired || is_gone(key, number, bound)) {
        return Progress{number, true};
      }
    }
    return std::nullopt;
  }

  bool may_evict_;
  std::vector<Key> keys_;
  std::vector<Reply> held_replies_;
  std::vector<Voided> voided_;
  bool has_lost_power_ = false;
};

}  // namespace stillcached::testing
