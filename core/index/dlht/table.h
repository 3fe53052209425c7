/// One DLHT table of a fixed size: an array of bins, and the link buckets that they can chain when
/// their own slots are full. Thread-safe.
///
/// A key never moves within a table. It moves to the successor only when its whole bin is
/// transferred, and requests look for it there only after that transfer is done.
#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/base/anonymous_memory.h"
#include "core/index/dlht/bin.h"
#include "core/index/sampled_count.h"
#include "core/index/table_chain.h"

namespace stillcached::dlht {

class Table : public ChainedTable<Table> {
 public:
  static constexpr std::size_t kBinsPerLink = 4;

  static std::size_t bytes_for(std::size_t bin_count) {
    return (bin_count + bin_count / kBinsPerLink) * sizeof(Bin);
  }

  /// `bin_count` is a power of two. May throw std::bad_alloc.
  Table(std::size_t bin_count, const Table* predecessor);

  std::size_t bin_count() const { return bin_count_; }
  std::size_t slot_count() const { return slots_for(bin_count_); }
  std::size_t memory_bytes() const { return bytes_for(bin_count_); }

  std::size_t bin_number(Hash hash) const { return hash >> hash_shift_; }
  Hash lowest_hash(std::size_t bin_number) const { return Hash{bin_number} << hash_shift_; }
  Bin& bin(std::size_t number) const { return bins_[number]; }
  Bin& bin_of(Hash hash) const { return bins_[bin_number(hash)]; }

  /// Requires that the slot's bucket is chained.
  Slot& slot(Bin& bin, unsigned number) const {
    if (number < kPrimarySlots) return bin.slots[number];
    const unsigned bucket = (number - kPrimarySlots) / kLinkSlots;
    const std::size_t link = bin.links[link_of(number)];
    return links_[link + bucket / 2].slots[(number - kPrimarySlots) % kLinkSlots];
  }

  /// The slots that `header` calls valid and that hold `hash`, a bit for each.
  unsigned match(Bin& bin, Header header, Hash hash) const {
    // Which slot holds the key is unpredictable, so the primary slots are compared without a
    // branch.
    unsigned matches = 0;
    for (unsigned number = 0; number < kPrimarySlots; ++number) {
      matches |= unsigned{bin.slots[number].load_hash() == hash} << number;
    }
    return matches & header.valid_slots();
  }
  unsigned match_in_links(Bin& bin, Header header, Hash hash) const {
    unsigned matches = 0;
    for (unsigned rest = header.valid_slots() >> kPrimarySlots; rest != 0; rest &= rest - 1) {
      const unsigned number = kPrimarySlots + std::countr_zero(rest);
      matches |= unsigned{slot(bin, number).load_hash() == hash} << number;
    }
    return matches;
  }

  static bool is_chained(const Bin& bin, unsigned number) {
    return number < kPrimarySlots || bin.links[link_of(number)] != 0;
  }
  /// Links the bucket that contains slot `number` to the bin. False if the link buckets have run
  /// out.
  [[nodiscard]] bool chain(Bin& bin, unsigned number);
  bool has_link_for(unsigned number) const { return links_used_ + link_of(number) < link_quota(); }
  bool is_short_of_links() const { return links_used_ >= link_quota() - link_quota() / 32; }
  /// Whether a copy of the table at the same size would need far fewer link buckets, judging by a
  /// sample of bins. At a low load, only keys that were chosen to collide make this false.
  bool has_links_to_win_back() const;
  void prefetch_link(std::size_t bin_number) const { prefetch(&links_[bin(bin_number).links[0]]); }

  /// Moves a bin's keys to the successor, unless another thread has begun to. Returns how many.
  unsigned transfer(std::size_t bin_number);

  /// Appends the keys of a bin, from the successors if it was transferred.
  void collect(std::size_t bin_number, std::vector<Reference>& references) const;

  SampledCount keys;
  std::atomic<bool> has_full_bin{false};
  /// Set if the table was short of links right after the migration that filled it, and no key has
  /// been erased since. Copying it again at the same size would not help.
  std::atomic<bool> is_packed{false};

 private:
  static std::size_t slots_for(std::size_t bin_count) {
    return bin_count * kPrimarySlots + bin_count / kBinsPerLink * kLinkSlots;
  }
  static unsigned link_of(unsigned number) { return number >= kPrimarySlots + kLinkSlots ? 1 : 0; }

  /// How many link buckets inserts may take. A transfer must not fail, so more are set aside for
  /// it.
  std::size_t link_quota() const { return bin_count_ / kBinsPerLink; }
  /// Adds a key without a CAS. Only for a transfer, which has exclusive use of the destination bin.
  void append(Slot::Contents contents);

  const std::size_t bin_count_;
  const int hash_shift_;
  AnonymousMemory memory_;
  Bin* const bins_;
  LinkBucket* const links_;  ///< the first is never used
  alignas(kCacheLineBytes) std::atomic<std::uint32_t> links_used_{0};
};

}  // namespace stillcached::dlht
