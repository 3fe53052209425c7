#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <mutex>
#include <string_view>

#include "core/catalog/group_commit.h"
#include "core/catalog/key_locks.h"
#include "core/log/eras.h"
#include "core/log/record.h"

namespace stillcached {

/// What `flush_prefix` leaves behind: for each prefix, an era before which its keys are gone.
/// Thread-safe; readers take no lock, and see a rule only once it is durable on DAX.
///
/// New rules join the young generation. The cleaner makes that the old one, rids the whole log of
/// what it covers, and then drops all its rules at once.
class PrefixRules {
 public:
  PrefixRules(const Pool& pool, Eras& eras, KeyLocks& locks, GroupCommit& commits);

  bool covers(Record record) const {
    return era_of(record.sequence()) < newest_era_ &&
           (generations_[0].covers(record) || generations_[1].covers(record));
  }

  /// Returns false, having changed nothing, while the young generation is full or the era is at
  /// its ceiling. Requires that no key is locked.
  [[nodiscard]] bool add(std::string_view prefix);

  std::size_t count() const { return generations_[0].count() + generations_[1].count(); }

  // What follows is for the cleaner's thread.

  /// Makes sure that the old generation has the earliest rules. Requires that there are some.
  void age();
  bool old_rules_cover(Record record) const { return generations_[1 - young_].covers(record); }
  /// Requires that the log durably holds nothing that they cover, and no reader either.
  void drop_old_rules();

 private:
  /// One of the pool's lists of rules, and a hash table over it in DRAM. One writer at a time.
  class Generation {
   public:
    Generation(const Pool& pool, PrefixRuleList& list);

    bool covers(Record record) const;
    bool has_room_for(std::string_view prefix) const;
    /// Returns the rule's place in the list. Readers see it once that is published.
    std::size_t store(std::string_view prefix, Era era);
    void publish(std::size_t place_in_list);
    void clear();

    std::size_t count() const { return count_; }
    Era newest_era() const;

   private:
    static constexpr std::size_t kSlots = 2 * std::tuple_size_v<PrefixRuleList>;

    struct Slot {
      std::atomic<std::uint64_t> prefix_hash;
      std::atomic<Era> era;  ///< zero: no rule
      std::size_t place_in_list = 0;
    };

    std::uint64_t hash_of(std::string_view prefix) const;
    /// The slot with this hash, or else the empty one where it belongs.
    std::size_t locate(std::uint64_t prefix_hash) const;

    const Pool& pool_;
    PrefixRuleList& list_;
    std::atomic<std::size_t> count_{0};
    /// A bit for each length that a prefix has, so that a lookup hashes no other.
    std::array<std::atomic<std::uint64_t>, 4> lengths_{};
    std::array<Slot, kSlots> slots_{};
  };

  Eras& eras_;
  KeyLocks& locks_;
  GroupCommit& commits_;
  /// Of all rules, so that most lookups end at one comparison.
  std::atomic<Era> newest_era_{0};
  std::mutex writer_mutex_;
  std::size_t young_ = 0;
  std::array<Generation, 2> generations_;
};

}  // namespace stillcached
