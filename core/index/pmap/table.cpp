#include "core/index/pmap/table.h"

#include <algorithm>
#include <bit>

namespace stillcached::pmap {
namespace {

constexpr std::size_t kMostSampledLines = 1024;
constexpr std::size_t kMostLinesPassed = 128;
/// An insert is refused once it has passed this many keys with its own tag. Only keys that were
/// chosen to collide reach the limit.
constexpr int kMostLookalikes = 24;

}  // namespace

Table::Table(ExtentArray& array, std::uint64_t salt_number, const LinkAndPersist& words)
    : array_(array),
      words_(words),
      salt_number_(salt_number),
      salt_(salt_number),
      line_count_(array.size_bytes() / sizeof(Line)),
      sample_stride_(std::max<std::size_t>(1, std::bit_ceil(line_count_) / kMostSampledLines)) {
  for (std::size_t number = 0; number < line_count_; number += sample_stride_) {
    for (int slot = 0; slot < kSlotsPerLine; ++slot) {
      count_change(number, slot, Entry(), line(number).slots[slot]);
    }
  }
}

Table::Vacancy Table::find_vacancy(Hash hash) const {
  std::size_t number = home(hash);
  int lookalikes = 0;
  for (std::size_t passed = 0; passed < kMostLinesPassed; ++passed, number = after(number)) {
    Line& probed = line(number);
    for (const int slot : probed.vacant()) {
      const Entry seen = probed.slots[slot];
      if (seen.is_frozen()) return {Room::frozen};
      if (seen.is_live()) continue;
      // A miss reads up to the first line that is not full, so a third of the lines are kept from
      // filling up.
      if (seen.is_empty() && slot == kSlotsPerLine - 1 && full_lines() * 3 > line_count_ * 2) {
        return {Room::too_full};
      }
      return {Room::found, number, slot, seen};
    }
    // A line with no vacant slot must be full. Otherwise searches would stop here, and not find a
    // key inserted further on.
    if (!probed.is_full()) throw IndexDamage("an empty slot has a tag");
    lookalikes += probed.tagged_like(Entry(hash, kNoReference)).size();
    if (lookalikes >= kMostLookalikes) return {Room::too_many_lookalikes};
    // This line must be durably full. If a power cut left it with an empty slot, searches would not
    // reach the keys after it.
    words_.help(probed);
  }
  return {Room::too_far};
}

bool Table::insert(const Vacancy& vacancy, Entry entry) {
  return overwrite(vacancy.line, vacancy.slot, vacancy.seen, entry);
}

bool Table::overwrite(std::size_t number, int slot, Entry seen, Entry desired) {
  Slot& target = line(number).slots[slot];
  if (seen.is_frozen() || !words_.link(target, seen, desired)) return false;
  count_change(number, slot, seen, desired);
  words_.persist(FlushKind::slot, target);  // the commit
  return true;
}

// A copy always takes the first empty slot, never a tombstone. So if a thread stalls while another
// makes the copy (which may even be erased again), the stalled thread finds its chosen slot used
// and cannot make a second copy.
Slot* Table::adopt(Hash hash, const Slot& source) {
  const Entry copy = source.load().plain();
  std::size_t number = home(hash);
  for (std::size_t passed = 0; passed < line_count_; ++passed, number = after(number)) {
    for (int slot = 0; slot < kSlotsPerLine; ++slot) {
      Slot& target = line(number).slots[slot];
      Entry seen = target;
      // A copy is overwritten only after its source is sealed. None of the earlier slots held the
      // copy when they were read, so if the source is still live, none of them has ever held it.
      while (seen.is_empty()) {
        if (!source.load().is_live()) return nullptr;
        if (seen != Entry()) throw IndexDamage("an empty slot is marked");
        if (words_.link(target, seen, copy)) {
          count_change(number, slot, seen, copy);
          return &target;
        }
        seen = target;
      }
      if (seen.plain() == copy) return &target;
    }
    words_.help(line(number));  // as in find_vacancy
  }
  if (!source.load().is_live()) return nullptr;
  throw IndexDamage("a table has no room for the keys of the one before");
}

Entry Table::freeze(std::size_t number, int slot) {
  Slot& target = line(number).slots[slot];
  Entry seen = target;
  // The frozen bit need not be durable: after a restart, no request writes to a table that has a
  // successor.
  while (!seen.is_frozen() && !target.compare_exchange_weak(seen, seen.frozen())) {
  }
  return seen.frozen();
}

void Table::seal(std::size_t number, int slot) {
  Slot& target = line(number).slots[slot];
  for (Entry seen = target; seen.is_live(); seen = target) {
    if (words_.link(target, seen, seen.as_tombstone())) {
      return count_change(number, slot, seen, seen.as_tombstone());
    }
  }
}

void Table::collect(Hash first, Hash last, std::vector<Entry>& entries) const {
  std::size_t number = scale_down(first, line_count_);
  const std::size_t homes = scale_down(last, line_count_) - number + 1;
  for (std::size_t read = 1; read <= line_count_; ++read, number = after(number)) {
    for (const Slot& slot : line(number).slots) {
      if (const Entry entry = slot; entry.is_live()) entries.push_back(entry);
    }
    words_.help(line(number));
    if (read >= homes && !line(number).is_full()) break;
  }
}

void Table::count_change(std::size_t number, int slot, Entry before, Entry now) {
  if (!is_sampled(number)) return;
  if (before.is_live() != now.is_live()) live_ += now.is_live() ? 1 : -1;
  if (!before.is_empty() || now.is_empty()) return;
  ++used_;
  if (slot == kSlotsPerLine - 1) ++full_;
}

std::size_t Table::estimate(const std::atomic<std::int64_t>& sampled) const {
  return static_cast<std::size_t>(std::max<std::int64_t>(0, sampled)) * sample_stride_;
}

}  // namespace stillcached::pmap
