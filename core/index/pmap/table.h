/// One PMap table: lines in an array of the pool, probed linearly. Thread-safe and lock-free.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/index/index_space.h"
#include "core/index/pmap/line.h"
#include "core/index/pmap/link_and_persist.h"
#include "core/index/salt.h"
#include "core/index/table_chain.h"

namespace stillcached::pmap {

class Table : public ChainedTable<Table> {
 public:
  enum class Room { found, frozen, too_many_lookalikes, too_far, too_full };

  /// Where an insert would go.
  struct Vacancy {
    Room room = Room::found;
    std::size_t line = 0;
    int slot = 0;
    Entry seen{};
  };

  Table(ExtentArray& array, std::uint64_t salt_number, const LinkAndPersist& words);

  ExtentArray& array() const { return array_; }
  std::size_t line_count() const { return line_count_; }
  std::size_t slot_count() const { return line_count_ * kSlotsPerLine; }
  static std::size_t memory_bytes() { return 0; }

  std::uint64_t salt_number() const { return salt_number_; }
  Hash salted(Hash hash) const { return salt_(hash); }
  std::size_t home(Hash hash) const { return scale_down(salted(hash), line_count_); }
  Line& line(std::size_t number) const {
    return *reinterpret_cast<Line*>(array_.at(number * sizeof(Line)));
  }

  /// Calls `accept` with the line number, slot number and entry of each live key that has the tag
  /// of `hash`, until it returns true. Every slot that the result depends on is durable on return.
  template <typename Accept>
  bool search(Hash hash, Accept&& accept) const {
    std::size_t number = home(hash);
    for (std::size_t probed = 0; probed < line_count_; ++probed, number = after(number)) {
      Line& probed_line = line(number);
      const bool is_last = !probed_line.is_full();
      for (const int slot : probed_line.tagged_like(Entry(hash, kNoReference))) {
        const Entry entry = probed_line.slots[slot];
        if (!entry.is_live() || !accept(number, slot, entry)) continue;
        if (entry.is_dirty()) [[unlikely]] {
          words_.help(probed_line);
        }
        return true;
      }
      words_.help(probed_line);
      if (is_last) break;
    }
    return false;
  }

  /// Finds the first tombstone or empty slot in the probe sequence of `hash`.
  Vacancy find_vacancy(Hash hash) const;

  /// `insert` and `overwrite` return true once the write is durable, or false if the slot has
  /// changed since it was read.
  [[nodiscard]] bool insert(const Vacancy& vacancy, Entry entry);
  [[nodiscard]] bool overwrite(std::size_t number, int slot, Entry seen, Entry desired);

  /// Copies the key in `source`, a frozen slot of the previous table, into this table, unless that
  /// has been done already. Any number of threads may try at once, and only one copy is made.
  /// Returns the slot that must be persisted before the source becomes a sentinel, or null if there
  /// is none.
  Slot* adopt(Hash hash, const Slot& source);

  /// Sets the slot's frozen bit, and returns its entry.
  Entry freeze(std::size_t number, int slot);
  /// Replaces a frozen key with a sentinel. The caller must then persist the slot.
  void seal(std::size_t number, int slot);

  /// Appends the live entries of every line that can hold a key whose salted hash is in [first,
  /// last].
  void collect(Hash first, Hash last, std::vector<Entry>& entries) const;

  /// These counts are estimated from evenly spaced lines, so a restart can recount them cheaply.
  /// The error is about 2% of a full table.
  std::size_t live_keys() const { return estimate(live_); }
  std::size_t used_slots() const { return estimate(used_); }
  std::size_t full_lines() const { return estimate(full_); }
  bool is_sampled(std::size_t number) const { return (number & (sample_stride_ - 1)) == 0; }
  /// The number of keys to size a successor for. The fewer keys the sample has, the larger its
  /// relative error, so this is never less than what a sample of 256 keys stands for.
  std::size_t keys_to_plan_for() const { return std::max(live_keys(), 256 * sample_stride_); }

  /// Inserts go on between the choice of a successor's size and the start of the migration. The
  /// limit keeps them from adding more keys than the successor can hold.
  void limit_keys(std::size_t most_keys) { key_limit_ = most_keys; }
  void lift_key_limit() { key_limit_ = kNoLimit; }
  bool is_at_key_limit() const {
    const std::size_t limit = key_limit_;
    return limit != kNoLimit && live_keys() >= limit;
  }

 private:
  static constexpr std::size_t kNoLimit = SIZE_MAX;

  std::size_t after(std::size_t number) const { return number + 1 < line_count_ ? number + 1 : 0; }
  void count_change(std::size_t number, int slot, Entry before, Entry now);
  std::size_t estimate(const std::atomic<std::int64_t>& sampled) const;

  ExtentArray& array_;
  const LinkAndPersist& words_;
  const std::uint64_t salt_number_;
  const Salt salt_;
  const std::size_t line_count_;
  const std::size_t sample_stride_;
  std::atomic<std::size_t> key_limit_{kNoLimit};

  alignas(kCacheLineBytes) std::atomic<std::int64_t> live_{0};
  std::atomic<std::int64_t> used_{0};
  std::atomic<std::int64_t> full_{0};
};

}  // namespace stillcached::pmap
