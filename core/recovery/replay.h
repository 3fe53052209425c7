#pragma once

#include <cstdint>
#include <string_view>

#include "core/base/progress.h"
#include "core/catalog/segment_walk.h"

namespace stillcached {

/// One of `count` even shares of all keys.
struct KeyShare {
  std::uint64_t number = 0;
  std::uint64_t count = 1;

  /// Mixes the hash again, since the engines place keys by its own bits.
  bool holds(const Key& key) const {
    return count == 1 || hash_bytes(&key.hash, sizeof(key.hash)) % count == number;
  }
};

/// Reads the whole log into a new index. Requires that there is none, and that no other thread
/// works.
class Replay {
 public:
  Replay(Catalog& catalog, const Reporter& report, KeyShare share = {})
      : catalog_(catalog), report_(report), share_(share) {}

  /// False if the index ran out of room.
  [[nodiscard]] bool run(std::string_view engine, ExpectedSize expected,
                         std::size_t thread_count = 1);

  /// After a whole run: voids every record of the share's keys that is not live. Syncs.
  void purge();

 private:
  bool read_log(std::size_t thread_count);
  bool is_live(const WalkedRecord& walked);

  Catalog& catalog_;
  const Reporter& report_;
  const KeyShare share_;
};

}  // namespace stillcached
