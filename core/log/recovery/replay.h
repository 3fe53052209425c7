#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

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

/// Reads the whole log into a new index. Requires a single thread, and that there is no index.
///
/// For each key, the record with the highest sequence number wins. Segments overlap in time, and
/// the cleaner's copies keep their numbers, so the order of reading settles nothing by itself.
class Replay {
 public:
  Replay(Catalog& catalog, const Reporter& report, KeyShare share = {})
      : catalog_(catalog), report_(report), share_(share), participant_(catalog.epochs) {}

  /// False if the index ran out of room. It starts at no more than `expected_bytes`.
  [[nodiscard]] bool run(std::string_view engine, std::size_t expected_bytes);

  /// After a whole run: voids every record of the share's keys that is not live. Syncs.
  void purge();

 private:
  using Visit = bool (Replay::*)(const WalkedRecord&);

  bool read_log();
  template <typename Visitor>
  bool walk(ExtentId extent, Visitor visit);
  bool walk_again(const std::vector<ExtentId>& extents, RecordKind kind, Visit visit);
  bool admit(const WalkedRecord& walked);
  bool admit_if_whole(const WalkedRecord& walked);
  bool apply_tombstone(const WalkedRecord& walked);
  bool squeeze_in(Reference reference);
  bool grow_index();
  bool is_live(const WalkedRecord& walked);

  Catalog& catalog_;
  const Reporter& report_;
  const KeyShare share_;
  EpochParticipant participant_;
  ResizeOutcome obstacle_ = ResizeOutcome::idle;
  bool was_refused_ = false;
};

}  // namespace stillcached
