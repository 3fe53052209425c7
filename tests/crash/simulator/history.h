#pragma once

#include <algorithm>
#include <limits>
#include <optional>
#include <ranges>
#include <string>
#include <vector>

#include "tests/crash/simulator/key_state.h"

namespace stillcached::testing {

/// What clients were told, and so what each key may hold after a crash.
class History {
 public:
  History(std::size_t key_count, bool may_evict)
      : may_evict_(may_evict), present_(key_count), durable_(key_count), highest_cas_(key_count) {}

  std::size_t key_count() const { return present_.size(); }
  const KeyState& present(std::size_t key) const { return present_[key]; }

  /// Before a command that may leave `state`.
  void propose(std::size_t key, const KeyState& state) {
    add_step({key, state, kUnanswered});
    ++in_flight_;
  }
  /// The command has ended without a change.
  void withdraw() {
    for (; in_flight_ > 0; --in_flight_, steps_.pop_back()) --step_counts_[steps_.back().key];
  }
  /// The command has ended, and its reply goes out once sync `sync_number` has finished.
  void answer(SyncNumber sync_number, std::uint64_t cas = 0) {
    for (Step& step : std::span(steps_).last(std::exchange(in_flight_, 0))) {
      if (!step.state.is_absent() && step.state.cas == 0) step.state.cas = new_cas(step.key, cas);
      present_[step.key] = step.state;
      step.sync_number = sync_number;
    }
  }

  /// Checks what a read has found, and counts it as revealed once sync `sync_number` has finished.
  /// Until a key's first read after a crash, it may hold whatever that crash allows.
  void observe(std::size_t key, const std::optional<Stored>& found, UnixTime now,
               SyncNumber sync_number) {
    std::vector<KeyState> allowed = {present_[key]};
    if (!doubts_.empty()) allowed.insert(allowed.end(), doubts_[key].begin(), doubts_[key].end());
    const auto explains = [&](const KeyState& state) {
      if (!found)
        return may_evict_ || state.is_absent() || (state.expiry != 0 && state.expiry <= now);
      return state.matches(*found);
    };
    const auto match = std::ranges::find_if(allowed, explains);
    if (match == allowed.end()) throw Violation(describe_mismatch(key, found, allowed));

    KeyState state = found ? *match : KeyState();
    if (found && state.cas == 0) state.cas = new_cas(key, found->cas);
    present_[key] = state;
    if (!doubts_.empty()) doubts_[key].clear();
    if (state != durable_[key] || step_counts_[key] > 0) add_step({key, state, sync_number});
  }

  /// The replies that waited for no later sync are out.
  void note_durable(SyncNumber sync_number) {
    std::vector<std::size_t> settled;
    for (Step& step : std::views::reverse(steps_)) {
      if (step.sync_number <= sync_number && !is_settled_[step.key]) {
        durable_[step.key] = step.state;
        is_settled_[step.key] = true;
        settled.push_back(step.key);
      }
      if (!is_settled_[step.key]) continue;
      --step_counts_[std::exchange(step.key, kSpent)];
    }
    std::erase_if(steps_, [](const Step& step) { return step.key == kSpent; });
    for (const std::size_t key : settled) is_settled_[key] = false;
  }

  /// The process dies: only the command in flight is in doubt, and nothing becomes durable.
  void kill() { crash(std::span(steps_).last(in_flight_)); }

  /// The machine dies: each key may be at any step since its last durable one.
  void cut_power() {
    crash(steps_);
    for (const Step& step : steps_) doubts_[step.key].push_back(durable_[step.key]);
  }

 private:
  static constexpr SyncNumber kUnanswered = std::numeric_limits<SyncNumber>::max();
  static constexpr std::size_t kSpent = std::numeric_limits<std::size_t>::max();

  struct Step {
    std::size_t key;
    KeyState state;
    SyncNumber sync_number;
  };

  void crash(std::span<const Step> in_doubt) {
    doubts_.resize(key_count());
    for (const Step& step : in_doubt) doubts_[step.key].push_back(step.state);
    // The next process numbers its syncs anew.
    for (Step& step : steps_) step.sync_number = kUnanswered;
    in_flight_ = 0;
  }

  void add_step(const Step& step) {
    steps_.push_back(step);
    ++step_counts_[step.key];
  }

  std::uint64_t new_cas(std::size_t key, std::uint64_t cas) {
    if (cas <= highest_cas_[key] && doubts_were_settled(key)) {
      throw Violation(key_of(key) + " was given a CAS id that is not new");
    }
    highest_cas_[key] = std::max(highest_cas_[key], cas);
    return cas;
  }

  /// A write that was in flight at one crash may surface only after later ones are lost in the
  /// next.
  bool doubts_were_settled(std::size_t key) const {
    return doubts_.empty() || doubts_[key].empty();
  }

  bool may_evict_;
  std::vector<KeyState> present_;
  std::vector<KeyState> durable_;
  std::vector<std::uint64_t> highest_cas_;
  /// In order, since each key's durable state.
  std::vector<Step> steps_;
  std::size_t in_flight_ = 0;
  std::vector<std::vector<KeyState>> doubts_;
  std::vector<std::uint32_t> step_counts_ = std::vector<std::uint32_t>(present_.size());
  std::vector<bool> is_settled_ = std::vector<bool>(present_.size());
};

}  // namespace stillcached::testing
