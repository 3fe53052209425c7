#include "core/pool/upgrade.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <tuple>
#include <vector>

#include <gtest/gtest.h>

#include "core/pool/identity.h"
#include "core/pool/memory_pool.h"
#include "tests/support/observed_persistence.h"

namespace stillcached {
namespace {

using testing::ObservedPersistence;

/// The two copies of the identity.
using Copies = std::array<PoolIdentity, 2>;

class FormatUpgrade : public ::testing::TestWithParam<Persistence::Method> {
 protected:
  FormatUpgrade() {
    earlier.format_version = kFirstFormatVersion;
    earlier.checksum = checksum_of(earlier);
  }

  Copies copies() const { return {root.identity, root.spare_identity}; }
  void put(const Copies& state) const {
    root.identity = state[0];
    root.spare_identity = state[1];
  }

  /// Adds each mixture, word by word, of what is durable and what is stored.
  void add_crash_states(const Copies& durable, std::vector<Copies>& states) const {
    const Copies stored = copies();
    std::vector<Copies> mixtures = {durable};
    for (std::size_t offset = 0; offset < sizeof(Copies); offset += sizeof(std::uint64_t)) {
      for (Copies mixture : std::vector(mixtures)) {
        std::memcpy(reinterpret_cast<char*>(&mixture) + offset,
                    reinterpret_cast<const char*>(&stored) + offset, sizeof(std::uint64_t));
        if (std::ranges::find(mixtures, mixture) == mixtures.end()) mixtures.push_back(mixture);
      }
    }
    for (const Copies& mixture : mixtures) {
      if (std::ranges::find(states, mixture) == states.end()) states.push_back(mixture);
    }
  }

  /// Upgrades from `stored`, and adds what a crash at any moment of that could leave.
  void upgrade(const Copies& stored, Copies durable, std::vector<Copies>& states) const {
    put(stored);
    ObservedPersistence persistence(GetParam());
    persistence.observer = [&](const ObservedPersistence::Call& call) {
      add_crash_states(durable, states);
      if (call.bytes < sizeof(PoolIdentity)) return;
      if (call.address == &root.identity) durable[0] = root.identity;
      if (call.address == &root.spare_identity) durable[1] = root.spare_identity;
    };
    upgrade_format(Pool(memory.memory(), persistence));
    EXPECT_EQ(durable, (Copies{present, present}));
  }

  /// All that any number of crashes in a row can leave.
  std::vector<Copies> crash_states_from(const Copies& start) const {
    std::vector<Copies> states = {start};
    for (std::size_t next = 0; next < states.size(); ++next) {
      const Copies state = states[next];
      upgrade(state, state, states);
    }
    return states;
  }

  bool is_sound(const Copies& state) {
    put(state);
    return has_sound_identities(Pool(memory.memory(), none));
  }

  const MemoryPool memory{PoolGeometry::for_budget(0)};
  Persistence none;
  PoolRoot& root = Pool(memory.memory(), none).root();
  const PoolIdentity present = root.identity;
  PoolIdentity earlier = present;
};

TEST_P(FormatUpgrade, NoCrashReadsAsDamage) {
  const std::vector<Copies> states = crash_states_from({earlier, earlier});
  EXPECT_EQ(states.size(), 7);
  for (const Copies& state : states) EXPECT_TRUE(is_sound(state));
}

TEST_P(FormatUpgrade, APowerCutMayFollowAKill) {
  std::vector<Copies> states;
  upgrade({earlier, present}, {earlier, earlier}, states);
  for (const Copies& state : states) EXPECT_TRUE(is_sound(state));
}

TEST_P(FormatUpgrade, NeverTearsTheOnlyWholeCopy) {
  for (const PoolIdentity& whole : {earlier, present}) {
    PoolIdentity damaged = whole;
    damaged.hash_seed ^= 1;
    for (const Copies& start : {Copies{damaged, whole}, Copies{whole, damaged}}) {
      EXPECT_FALSE(is_sound(start));
      EXPECT_NO_THROW(std::ignore = crash_states_from(start));
    }
  }
}

TEST_P(FormatUpgrade, EveryFlippedBitIsStillDamage) {
  for (const PoolIdentity& whole : {earlier, present}) {
    for (std::size_t bit = 0; bit < 8 * sizeof(Copies); ++bit) {
      Copies state = {whole, whole};
      reinterpret_cast<std::byte*>(&state)[bit / 8] ^= std::byte{1} << bit % 8;
      EXPECT_FALSE(is_sound(state)) << bit;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Media, FormatUpgrade,
                         ::testing::Values(Persistence::Method::cache_lines,
                                           Persistence::Method::syncs));

}  // namespace
}  // namespace stillcached
