/// One PMap table: lines in an array of the pool, probed linearly. Thread-safe and lock-free.
#pragma once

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

  /// Offers `accept` the line, the slot and the entry of each live key with the tag of `hash`,
  /// until that returns true. What the answer rests on is durable.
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

  /// The first tombstone or empty slot on the way of `hash`.
  Vacancy find_vacancy(Hash hash) const;

  /// These two are durable when they return true, and false if the slot has changed.
  [[nodiscard]] bool insert(const Vacancy& vacancy, Entry entry);
  [[nodiscard]] bool overwrite(std::size_t number, int slot, Entry seen, Entry desired);

  /// Sees to it that this table has, or has had, the one copy of the key in `source`, a frozen slot
  /// of its predecessor. Any number of threads may try at once. Returns the slot that is to be
  /// persisted before the source becomes a sentinel, if any.
  Slot* adopt(Hash hash, const Slot& source);

  /// Sets the resize bit, and returns the entry.
  Entry freeze(std::size_t number, int slot);
  /// Turns a frozen key into a sentinel, which is yet to be persisted.
  void seal(std::size_t number, int slot);

  /// Appends the live entries of the lines where the salted hashes of a range, both included, can
  /// lie.
  void collect(Hash first, Hash last, std::vector<Entry>& entries) const;

  /// Estimates from evenly spaced lines, which a restart can count again at no cost. They are off
  /// by about 2% of a full table.
  std::size_t live_keys() const { return estimate(live_); }
  std::size_t used_slots() const { return estimate(used_); }
  std::size_t full_lines() const { return estimate(full_); }
  bool is_sampled(std::size_t number) const { return (number & (sample_stride_ - 1)) == 0; }

 private:
  std::size_t after(std::size_t number) const { return number + 1 < line_count_ ? number + 1 : 0; }
  void count_change(std::size_t number, int slot, Entry before, Entry now);
  std::size_t estimate(const std::atomic<std::int64_t>& sampled) const;

  ExtentArray& array_;
  const LinkAndPersist& words_;
  const std::uint64_t salt_number_;
  const Salt salt_;
  const std::size_t line_count_;
  const std::size_t sample_stride_;

  alignas(kCacheLineBytes) std::atomic<std::int64_t> live_{0};
  std::atomic<std::int64_t> used_{0};
  std::atomic<std::int64_t> full_{0};
};

}  // namespace stillcached::pmap
