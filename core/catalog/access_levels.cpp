#include "core/catalog/access_levels.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <new>

namespace stillcached {
namespace {

constexpr std::align_val_t kAlignment{LevelTable::kAlignment};

std::size_t bitmap_bytes_for(const Pool& pool) {
  const std::size_t bytes = LevelTable::bitmap_bytes(pool.extent_bytes() / Record::kLeastBytes);
  return (bytes + LevelTable::kAlignment - 1) / LevelTable::kAlignment * LevelTable::kAlignment;
}

void free_if_hashed(LevelTable table) {
  if (table.slot_count() > 0) operator delete(table.memory(), kAlignment);
}

}  // namespace

// A segment may get a new bitmap while its last one is not freed yet, so there is room for two
// each.
AccessLevels::AccessLevels(const Segments& segments, Epochs& epochs)
    : segments_(segments),
      epochs_(epochs),
      extent_shift_(segments.pool().extent_shift()),
      offset_mask_(segments.pool().extent_bytes() - 1),
      bitmap_bytes_(bitmap_bytes_for(segments.pool())),
      tables_(segments.pool().table_rows()),
      bitmaps_(2 * tables_.size() * bitmap_bytes_, AnonymousMemory::Pages::huge) {}

AccessLevels::~AccessLevels() {
  for (const Retired& retired : retired_) free_if_hashed(retired.table);
  for (const LevelTable table : tables_) free_if_hashed(table);
}

[[gnu::noinline]] void AccessLevels::grow_and_set(Reference reference, AccessLevel level) {
  constexpr std::size_t kFirstSlots = 32;
  const std::scoped_lock lock(mutex_);
  const LevelTable full = table_of(reference);
  // Another thread may have grown it meanwhile.
  if (full.try_set(place_of(reference), level)) return;
  free_retired_locked();
  const ExtentId extent = segments_.pool().extent_of(reference);
  const std::size_t slots =
      full.slot_count() == 0
          ? kFirstSlots
          : std::max(2 * full.slot_count(), std::bit_ceil(expected_records(extent) * 3 / 2));
  const LevelTable larger = allocate(slots);
  if (larger.memory() == nullptr) return;
  full.copy_to(larger);
  static_cast<void>(larger.try_set(place_of(reference), level));
  replace(extent, larger);
}

/// How many live records the segment will have when it is full, or zero if that is not known yet.
std::size_t AccessLevels::expected_records(ExtentId extent) const {
  const Pool& pool = segments_.pool();
  const std::size_t written_bytes = std::max<std::size_t>(pool.entry(extent).committed_bytes, 1);
  return segments_.usage_entry(extent).usage.indexed_records() * pool.extent_bytes() /
         written_bytes;
}

/// Returns a bitmap if that is no larger than the slots, and the default table if there is no
/// memory.
LevelTable AccessLevels::allocate(std::size_t slots) {
  const std::size_t bytes = std::min(slots * sizeof(LevelTable::Slot), bitmap_bytes_);
  std::byte* memory = nullptr;
  if (bytes < bitmap_bytes_) {
    memory = static_cast<std::byte*>(operator new(bytes, kAlignment, std::nothrow));
  } else if (!free_bitmaps_.empty()) {
    memory = free_bitmaps_.back();
    free_bitmaps_.pop_back();
  } else if (bitmaps_made_ < bitmaps_.bytes().size() / bitmap_bytes_) {
    memory = &bitmaps_.bytes()[bitmaps_made_++ * bitmap_bytes_];
  }
  if (memory == nullptr) return {};
  std::memset(memory, 0, bytes);
  used_bytes_ += bytes;
  return bytes < bitmap_bytes_ ? LevelTable::hashed(memory, slots) : LevelTable::bitmap(memory);
}

void AccessLevels::clear(ExtentId extent) {
  const std::scoped_lock lock(mutex_);
  replace(extent, {});
}

void AccessLevels::replace(ExtentId extent, LevelTable table) {
  const LevelTable old = tables_[extent].exchange(table);
  if (old.memory() != nullptr) retired_.push_back({old, epochs_.take_ticket()});
}

void AccessLevels::free_retired() {
  const std::scoped_lock lock(mutex_);
  free_retired_locked();
}

void AccessLevels::free_retired_locked() {
  for (; !retired_.empty() && epochs_.has_passed(retired_.front().ticket); retired_.pop_front()) {
    const LevelTable table = retired_.front().table;
    if (table.is_bitmap()) free_bitmaps_.push_back(table.memory());
    used_bytes_ -=
        table.is_bitmap() ? bitmap_bytes_ : table.slot_count() * sizeof(LevelTable::Slot);
    free_if_hashed(table);
  }
}

}  // namespace stillcached
