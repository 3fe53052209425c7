#pragma once

#include <algorithm>
#include <deque>
#include <map>
#include <optional>
#include <random>
#include <string>

#include "tests/core/store_suite.h"

namespace stillcached::testing {

/// Random commands, run on a store and on a plain map.
class Model {
 public:
  struct Shape {
    std::size_t key_count;
    std::size_t large_value_one_in = 60;
    std::size_t small_value_bytes = 100;
    bool may_lose_items = false;  ///< to eviction
    std::size_t prefix_flush_one_in = 700;
  };

  Model(std::uint64_t seed, ManualClock& clock, Shape shape)
      : random_(seed), clock_(clock), shape_(shape) {}

  /// Uses several sessions, so that segments overlap in time.
  void run(StoreRig& rig, std::size_t command_count) {
    std::deque<StoreUser> users;
    while (users.size() < rig.options.session_count) users.emplace_back(rig);
    for (; command_count > 0 && !::testing::Test::HasFailure(); --command_count) {
      run_one(users[below(users.size())]);
      if (below(64) == 0) rig.keep_house();
    }
  }

  /// Requires of every key what the map holds. The command under way, if any, may have happened.
  void expect_matches(StoreRig& rig) const {
    StoreUser user(rig);
    for (std::size_t number = 0; number < shape_.key_count; ++number) {
      const std::string key = key_of(number);
      std::optional<Stored> found = user.get(key);
      const bool may_be_gone =
          shape_.may_lose_items || (prefix_being_hidden_ && key.starts_with(*prefix_being_hidden_));
      if (found == expected(key) || (!found && may_be_gone)) continue;
      if (found && outcome_ && outcome_->cas == 0) found->cas = 0;
      ASSERT_TRUE(key == key_in_hand_ && found == visible(outcome_))
          << key << " is " << ::testing::PrintToString(found) << ", not "
          << ::testing::PrintToString(expected(key));
    }
  }

  /// Requires that two stores hold the same.
  void expect_alike(StoreRig& one, StoreRig& other) const {
    StoreUser first(one);
    StoreUser second(other);
    for (std::size_t number = 0; number < shape_.key_count; ++number) {
      ASSERT_EQ(first.get(key_of(number)), second.get(key_of(number))) << key_of(number);
    }
  }

  /// Lets every TTL run out, and returns how many items are left.
  std::size_t outlive_ttls() {
    clock_.advance(kLongestTtl + 1);
    return std::ranges::count_if(items_,
                                 [&](const auto& item) { return item.second.expiry == kNever; });
  }

  void flush_all(StoreRig& rig) {
    prefix_being_hidden_ = "";
    StoreUser(rig).flush_all(clock_.now());
    prefix_being_hidden_.reset();
    items_.clear();
  }

 private:
  static constexpr UnixTime kLongestTtl = 40;

  std::size_t below(std::size_t bound) { return random_() % bound; }
  UnixTime random_expiry() {
    return below(4) == 0 ? clock_.now() + static_cast<UnixTime>(below(kLongestTtl)) : kNever;
  }
  std::string random_value() {
    return value_of(++tag_, below(shape_.large_value_one_in) == 0
                                ? 900 + below(5000)
                                : below(shape_.small_value_bytes));
  }

  std::optional<Stored> visible(const std::optional<Stored>& item) const {
    return item && item->expiry != kNever && item->expiry <= clock_.now() ? std::nullopt : item;
  }
  std::optional<Stored> expected(const std::string& key) const {
    const auto found = items_.find(key);
    return found != items_.end() ? visible(found->second) : std::nullopt;
  }

  void run_one(StoreUser& user) {
    if (below(500) == 0) clock_.advance(1);
    const std::string key = key_of(below(shape_.key_count));
    if (below(shape_.prefix_flush_one_in) == 0) return flush_prefix(user, key_of(10 + below(990)));
    const std::size_t choice = below(100);
    // A blind set leaves the old item unread, and so lets it be evicted.
    if (choice < 55) {
      outcome_ = {random_value(), below(2) == 0 ? 0 : static_cast<std::uint32_t>(random_()),
                  random_expiry()};
      return apply(user, key, [&] {
        return user.set(key, outcome_->value, outcome_->expiry, outcome_->client_flags);
      });
    }
    outcome_ = user.get(key);
    if (!outcome_ && shape_.may_lose_items) items_.erase(key);
    ASSERT_EQ(outcome_, expected(key)) << key;
    if (!outcome_ || choice < 70) return;
    if (choice < 85) {
      outcome_.reset();
      apply(user, key, [&] { return user.erase(key); });
    } else if (choice < 93) {
      outcome_->expiry = random_expiry();
      apply(user, key, [&] { return user.touch(key, outcome_->expiry); });
    } else {
      const std::string tail = random_value();
      outcome_->value += tail;
      outcome_->cas = 0;
      apply(user, key, [&] { return user.append(key, tail); });
    }
  }

  void flush_prefix(StoreUser& user, const std::string& prefix) {
    prefix_being_hidden_ = prefix;
    user.flush_prefix(prefix);
    prefix_being_hidden_.reset();
    items_.erase(items_.lower_bound(prefix), items_.lower_bound(prefix + '~'));
  }

  /// Runs a write that should leave `outcome_`, where a CAS id of zero stands for a new one.
  template <typename Write>
  void apply(StoreUser& user, const std::string& key, Write write) {
    key_in_hand_ = key;
    ASSERT_TRUE(write()) << "out of memory";
    key_in_hand_.clear();
    items_.erase(key);
    const std::optional<Stored> found = peek(user, key);
    if (!found && shape_.may_lose_items) return;
    if (found && outcome_ && outcome_->cas == 0) {
      ASSERT_GT(found->cas, last_cas_[key]) << key;
      outcome_->cas = last_cas_[key] = found->cas;
    }
    ASSERT_EQ(found, visible(outcome_)) << key;
    if (found) items_[key] = *found;
  }

  /// Reads an item's fields without marking it as read, and takes its value on trust until later.
  std::optional<Stored> peek(StoreUser& user, const std::string& key) const {
    std::optional<Stored> found;
    user.write(key, [&](LockedKey& locked) {
      if (const Item* item = locked.item()) {
        found = {outcome_ ? outcome_->value : "", item->client_flags, item->expiry, item->cas};
        found->value.resize(item->value_bytes);
      }
      return RequestStatus::done;
    });
    return found;
  }

  std::mt19937_64 random_;
  ManualClock& clock_;
  const Shape shape_;
  std::map<std::string, Stored> items_;
  std::map<std::string, std::uint64_t> last_cas_;
  std::uint64_t tag_ = 0;
  std::string key_in_hand_;
  std::optional<Stored> outcome_;
  std::optional<std::string> prefix_being_hidden_;  ///< a prefix
};

}  // namespace stillcached::testing
