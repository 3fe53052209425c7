#pragma once

#include <random>
#include <string>

#include "tests/server/stream/pair_rig.h"

namespace stillcached::testing {

/// Makes every kind of change to the keys of a store.
class RandomChanges {
 public:
  RandomChanges(StoreRig& rig, std::uint64_t seed, std::size_t key_count,
                StoreUser::Chores chores = StoreUser::Chores::own)
      : rig_(rig), user_(rig, chores), random_(seed), key_count_(key_count) {}

  void change_one() {
    const std::string key = key_of(below(key_count_));
    const std::size_t choice = below(2000);
    if (choice == 0) return user_.flush_all(rig_.store->now() + static_cast<UnixTime>(below(3)));
    if (choice < 5) return user_.flush_prefix(key);
    if (choice < 1000) {
      user_.set(key, value(), expiry(), static_cast<std::uint32_t>(below(3)));
    } else if (choice < 1300) {
      user_.extend(key, below(2) == 0 ? ValueEnd::front : ValueEnd::back,
                   value_of(random_(), below(200)));
    } else if (choice < 1550) {
      amend(key);
    } else if (choice < 1700) {
      user_.erase(key);
    } else {
      user_.get(key);
    }
  }

  std::size_t below(std::size_t end) { return random_() % end; }

 private:
  std::string value() {
    return value_of(random_(), below(40) == 0 ? below(kLargeValueBytes) : below(1500));
  }
  UnixTime expiry() {
    return below(4) == 0 ? rig_.store->now() + static_cast<UnixTime>(below(6)) : kNever;
  }

  void amend(const std::string& key) {
    Amendment amendment = {expiry(), {below(2) == 0, below(2) == 0}};
    if (below(2) == 0) amendment.cas = below(3);
    user_.write(key, [&](LockedKey& locked) {
      return locked.item() != nullptr ? locked.amend(amendment) : RequestStatus::done;
    });
  }

  StoreRig& rig_;
  StoreUser user_;
  std::mt19937_64 random_;
  const std::size_t key_count_;
};

}  // namespace stillcached::testing
