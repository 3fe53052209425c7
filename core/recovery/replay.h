#pragma once

#include <cstdint>
#include <string_view>

#include "core/base/progress.h"
#include "core/catalog/segment_walk.h"

namespace stillcached {

/// One of `count` equal partitions of the keys, by hash. It lets a replay load only some keys.
struct KeyShare {
  std::uint64_t number = 0;
  std::uint64_t count = 1;

  /// Hashes the key's hash again, since the engines place keys by the bits of the original hash.
  bool holds(const Key& key) const {
    return count == 1 || hash_bytes(&key.hash, sizeof(key.hash)) % count == number;
  }
};

/// Reads the whole log into a new index, for a rebuild. Requires that the catalog has no index, and
/// that no other thread uses it.
class Replay {
 public:
  Replay(Catalog& catalog, const Reporter& report, KeyShare share = {})
      : catalog_(catalog), report_(report), share_(share) {}

  /// Returns false if the index ran out of room.
  [[nodiscard]] bool run(std::string_view engine, ExpectedSize expected,
                         std::size_t thread_count = 1);

  /// Voids every record of this share's keys that is not live, tombstones included. Requires that
  /// `run` has succeeded. Syncs.
  void purge();

 private:
  bool open_empty_index(std::string_view engine, ExpectedSize expected);
  bool read_log(std::size_t thread_count);
  bool is_live(const WalkedRecord& walked);

  Catalog& catalog_;
  const Reporter& report_;
  const KeyShare share_;
};

}  // namespace stillcached
