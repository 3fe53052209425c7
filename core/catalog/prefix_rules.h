#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <mutex>
#include <string_view>

#include "core/catalog/change_listener.h"
#include "core/catalog/group_commit.h"
#include "core/catalog/key_locks.h"
#include "core/log/eras.h"
#include "core/log/record.h"

namespace stillcached {

/// Implements `flush_prefix`. The command removes no item itself. It stores a rule: the prefix's
/// hash, and an era before which the items with that prefix count as gone.
///
/// The rules are kept in two generations, and new rules join the young one. The cleaner turns the
/// young generation into the old one, sweeps the records that it covers out of the whole log, and
/// then drops all its rules at once.
///
/// Thread-safe. Readers take no lock, and on DAX see a rule only once it is durable.
class PrefixRules {
 public:
  PrefixRules(const Pool& pool, Eras& eras, KeyLocks& locks, GroupCommit& group_commit,
              const ChangeListenerSlot& listener);

  bool covers(Record record) const {
    return era_of(record.sequence()) < newest_era_ &&
           (generations_[0].covers(record) || generations_[1].covers(record));
  }

  /// Adds a rule for `prefix`. Returns false, having changed nothing, while the young generation is
  /// full or the era is at its ceiling. Requires that the caller holds no key lock.
  [[nodiscard]] bool add(std::string_view prefix);

  std::size_t count() const { return generations_[0].count() + generations_[1].count(); }

  // What follows is for the cleaner's thread.

  /// If the old generation is empty, swaps the generations, so that the old one holds the earliest
  /// rules. Requires that there is at least one rule.
  void age();
  bool old_rules_cover(Record record) const { return generations_[1 - young_].covers(record); }
  /// Requires that every record that the old rules cover is durably gone from the log, and that no
  /// reader still holds one.
  void drop_old_rules();

 private:
  /// One of the pool's lists of rules, and a hash table over it in DRAM. One writer at a time.
  class Generation {
   public:
    Generation(const Pool& pool, PrefixRuleList& list);

    bool covers(Record record) const;
    bool has_room_for(std::string_view prefix) const;
    /// Writes a rule to the pool, and returns its place in the list. Readers see the rule only
    /// after `publish` has been called with that place.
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
    /// One bit for each prefix length in use, so that a lookup hashes only those prefixes of its
    /// key.
    std::array<std::atomic<std::uint64_t>, 4> lengths_{};
    std::array<Slot, kSlots> slots_{};
  };

  Eras& eras_;
  KeyLocks& locks_;
  GroupCommit& group_commit_;
  const ChangeListenerSlot& listener_;
  /// The newest era of any rule. No rule covers a record from that era or later, so most lookups
  /// end after one comparison.
  std::atomic<Era> newest_era_{0};
  std::mutex writer_mutex_;
  std::size_t young_ = 0;
  std::array<Generation, 2> generations_;
};

}  // namespace stillcached
