#pragma once

#include "tests/core/store_suite.h"

namespace stillcached::testing {

/// A pool of 1 MiB, and a tier of twice that.
class TierTest : public StoreTest {
 public:
  static auto default_engine() {
    return ::testing::Combine(::testing::Values(Index::kNames.front()),
                              ::testing::Values(Method::cache_lines, Method::syncs));
  }

 protected:
  static constexpr std::size_t kValueBytes = 1000;

  static RigOptions tiered(WhenFull when_full = WhenFull::evict, std::uint32_t pages = 64) {
    RigOptions chosen = options(when_full);
    chosen.tier.pages = pages;
    return chosen;
  }

  static void store(StoreRig& rig, std::size_t first_key, std::size_t end_key,
                    std::size_t value_bytes = kValueBytes) {
    StoreUser user(rig);
    for (std::size_t key = first_key; key < end_key; ++key)
      ASSERT_TRUE(user.set(key_of(key), value_of(key, value_bytes)));
  }

  /// Requires that no key has a wrong value.
  static std::size_t count_right(StoreRig& rig, std::size_t first_key, std::size_t end_key,
                                 std::size_t value_bytes = kValueBytes) {
    StoreUser user(rig);
    std::size_t right = 0;
    for (std::size_t key = first_key; key < end_key; ++key) {
      const std::optional<Stored> found = user.get(key_of(key));
      EXPECT_TRUE(!found || found->value == value_of(key, value_bytes)) << key;
      right += found ? 1 : 0;
    }
    return right;
  }

  static void demote_all(StoreRig& rig) {
    TierPolicy at_once = rig.options.tier.policy;
    at_once.most_age_seconds = 0;
    rig.store->set_tier_policy(at_once);
    rig.settle();
    rig.store->set_tier_policy(rig.options.tier.policy);
  }

  static Record record_of(StoreRig& rig, std::string_view key) {
    Catalog& catalog = rig.store->catalog();
    return catalog.segments().record(catalog.find_item(catalog.key(key)));
  }
  static bool is_in_tier(StoreRig& rig, std::string_view key) {
    return record_of(rig, key).kind() == RecordKind::stub;
  }
  static const TierCounters& counters(StoreRig& rig) { return rig.store->tier_counters(); }
};

}  // namespace stillcached::testing
