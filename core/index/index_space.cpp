#include "core/index/index_space.h"

#include <algorithm>
#include <cstring>
#include <iterator>
#include <utility>

#include "core/base/check.h"
#include "core/index/index_damage.h"

namespace stillcached {
namespace {

// An extent's name in the extent table has its array's id in the high bits, and its position in
// that array in the low bits.
constexpr int kPositionBits = 24;
static_assert(PoolGeometry::kMaxBudgetBytes / PoolGeometry::kMaxExtentBytes < 1U << kPositionBits);
constexpr ArrayId kMaxArrayId = (1U << (ExtentOwner::kNameBits - kPositionBits)) - 1;

}  // namespace

IndexSpace::IndexSpace(const Pool& pool, FreeExtents& free_extents, Epochs& epochs)
    : pool_(pool), free_extents_(free_extents), epochs_(epochs) {
  for (const ExtentId extent : pool.extents_in(ExtentUse::index)) {
    unopened_.emplace(static_cast<ArrayId>(pool.owner(extent).name >> kPositionBits), extent);
  }
  used_extents_ = unopened_.size();
}

std::size_t IndexSpace::last_table_bytes() const {
  return std::min<std::size_t>(pool_.root().index_table_bytes.try_load().value_or(0),
                               pool_.segments().size() * extent_bytes());
}

ExtentArray& IndexSpace::create() {
  const std::scoped_lock lock(mutex_);
  do {
    last_id_ = last_id_ % kMaxArrayId + 1;
  } while (unopened_.contains(last_id_) || !taken_ids_.insert(last_id_).second);
  return *(arrays_[last_id_] = std::make_unique<ExtentArray>(last_id_, pool_));
}

ExtentArray& IndexSpace::open(ArrayId id) {
  const std::scoped_lock lock(mutex_);
  const std::size_t extent_count = unopened_.count(id);
  if (extent_count == 0 || extent_count > pool_.extent_count()) {
    throw IndexDamage("the index names an array that the pool does not hold");
  }
  auto array = std::make_unique<ExtentArray>(id, pool_);
  auto** starts = array->starts_.as<std::byte*>();
  for (auto [row, end] = unopened_.equal_range(id); row != end; ++row) {
    const std::size_t position = pool_.owner(row->second).name % (1U << kPositionBits);
    if (position >= extent_count || starts[position] != nullptr) {
      throw IndexDamage("an array of the index has a gap");
    }
    starts[position] = pool_.at(pool_.start_of(row->second));
  }
  array->extent_count_ = extent_count;
  unopened_.erase(id);
  taken_ids_.insert(id);
  return *(arrays_[id] = std::move(array));
}

IndexSpace::Growth IndexSpace::grow(ExtentArray& array) {
  if (used_bytes() >= share_bytes() + outgoing_bytes_) return Growth::over_share;
  const std::optional<ExtentId> extent = free_extents_.take(Claim::index);
  if (!extent) return Growth::no_extent_now;
  ++used_extents_;

  std::byte* start = pool_.at(pool_.start_of(*extent));
  pool_.page_cache().prepare_window(pool_.bytes_of(*extent));
  std::memset(start, 0, extent_bytes());
  // The zeroes are durable before the table says that they are part of the array.
  pool_.persistence().flush_and_fence(FlushKind::index_structure, start, extent_bytes());
  const std::size_t position = array.extent_count_;
  pool_.set_owner(*extent, {.use = ExtentUse::index,
                            .name = std::uint64_t{array.id()} << kPositionBits | position});
  array.starts_.as<std::byte*>()[position] = start;
  array.extent_count_ = position + 1;
  return Growth::grown;
}

void IndexSpace::shrink(ExtentArray& array) {
  const std::byte* last = array.at(array.size_bytes() - extent_bytes());
  --array.extent_count_;
  free_extent(pool_.extent_of(last - pool_.at(0)));
}

void IndexSpace::retire(ExtentArray& array) {
  const std::scoped_lock lock(mutex_);
  auto node = arrays_.extract(array.id());
  CHECK(!node.empty());
  retired_.push_back({std::move(node.mapped()), nullptr, epochs_.take_ticket()});
}

void IndexSpace::retire(std::shared_ptr<void> object) {
  const std::scoped_lock lock(mutex_);
  retired_.push_back({nullptr, std::move(object), epochs_.take_ticket()});
}

void IndexSpace::mark_outgoing() {
  const std::scoped_lock lock(mutex_);
  for (const auto& [id, array] : arrays_) {
    array->is_outgoing_ = true;
    outgoing_bytes_ += array->size_bytes();
  }
}

void IndexSpace::unmark_outgoing() {
  retire_where(/*is_outgoing=*/false);
  const std::scoped_lock lock(mutex_);
  for (const auto& [id, array] : arrays_) {
    array->is_outgoing_ = false;
    outgoing_bytes_ -= array->size_bytes();
  }
}

void IndexSpace::retire_outgoing() { retire_where(/*is_outgoing=*/true); }

void IndexSpace::retire_where(bool is_outgoing) {
  const std::scoped_lock lock(mutex_);
  for (auto& [id, array] : arrays_) {
    if (array->is_outgoing_ != is_outgoing) continue;
    retired_.push_back({std::move(array), nullptr, epochs_.take_ticket()});
  }
  std::erase_if(arrays_, [](const auto& entry) { return entry.second == nullptr; });
}

bool IndexSpace::free_retired() {
  std::vector<Retired> unreachable;
  bool others_wait = false;
  {
    const std::scoped_lock lock(mutex_);
    const auto first_waiting = std::ranges::find_if(
        retired_, [this](const Retired& retired) { return !epochs_.has_passed(retired.ticket); });
    std::move(retired_.begin(), first_waiting, std::back_inserter(unreachable));
    retired_.erase(retired_.begin(), first_waiting);
    others_wait = !retired_.empty();
  }
  for (const Retired& retired : unreachable) {
    if (!retired.array) continue;
    for (std::size_t offset = 0; offset < retired.array->size_bytes(); offset += extent_bytes()) {
      free_extent(pool_.extent_of(retired.array->at(offset) - pool_.at(0)));
    }
    if (retired.array->is_outgoing_) outgoing_bytes_ -= retired.array->size_bytes();
    const std::scoped_lock lock(mutex_);
    taken_ids_.erase(retired.array->id());
  }
  return others_wait;
}

void IndexSpace::free_unopened() {
  for (const auto& [id, extent] : unopened_) free_extent(extent);
  unopened_.clear();
}

void IndexSpace::free_extent(ExtentId extent) {
  pool_.set_owner(extent, {.use = ExtentUse::free});
  --used_extents_;
  free_extents_.give_back(extent);
}

}  // namespace stillcached
