#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <unordered_map>
#include <vector>

#include "core/cleaner/segment_cleaner.h"
#include "core/tier/tier_writer.h"

namespace stillcached {

/// Moves the cold values of some segments to the tier, before the cleaner frees those segments. For
/// the cleaner's thread.
///
/// It takes two passes. `write_values` copies the values of several segments and syncs the tier
/// once. `keep` then goes through each segment again. It gives those values their stubs, and moves
/// on what else must not be evicted: older stubs, and values that are warm or have found no room
/// yet. Only what is left after that is evicted.
class Demotion {
 public:
  /// What `keep` has done with a segment.
  struct Kept {
    std::size_t bytes = 0;  ///< that it has appended to the log
    bool has_left_some = false;
  };

  Demotion(Catalog& catalog, EpochParticipant& participant, SegmentCleaner& segment_cleaner,
           Tier& tier, TierWriter& writer)
      : catalog_(catalog),
        participant_(participant),
        segment_cleaner_(segment_cleaner),
        tier_(tier),
        writer_(writer) {}

  /// Takes the segments in order until the tier needs to free a page. Returns, for each that it has
  /// taken, whether it has any value that may be demoted. Seals them, and syncs.
  std::vector<bool> write_values(std::span<const ExtentId> extents);
  /// In place of `write_values`, while the tier can take nothing. `keep` then keeps only the stubs.
  void write_nothing();

  /// Returns nothing if the log has no room; see SegmentCleaner::clean. With `evicts_stubs`, it
  /// leaves the older stubs too.
  std::optional<Kept> keep(ExtentId extent, bool evicts_stubs,
                           const std::function<bool()>& find_room);

  /// False if the segment's usage shows that none of its records is large enough.
  bool may_have_values(ExtentId extent) const;

 private:
  struct Written {
    Sequence version;          ///< see Record::value_version
    std::optional<Stub> stub;  ///< nothing if the value was found damaged
  };
  struct Candidate {
    Key key;
    Reference item;
  };

  /// The visible item that a live record of the walk is, or is a piece of.
  Reference item_of(const WalkedRecord& walked);
  bool may_demote(Record item) const;
  bool choose(ExtentId extent, std::vector<Candidate>& chosen);
  bool write(const Candidate& candidate);
  bool load(const Candidate& candidate);
  bool keep_record(const WalkedRecord& walked, bool evicts_stubs, Kept& kept);

  Catalog& catalog_;
  EpochParticipant& participant_;
  SegmentCleaner& segment_cleaner_;
  Tier& tier_;
  TierWriter& writer_;
  /// Decides which values are warm enough to stay in the pool.
  EvictionPolicy policy_{catalog_.pool().budget_bytes()};
  UnixTime now_ = 0;
  bool is_tier_working_ = false;
  /// By the hash of the key. Keys of one hash share a lock, so their versions differ.
  std::unordered_map<Hash, Written> written_;
  std::vector<std::string_view> parts_;
};

}  // namespace stillcached
