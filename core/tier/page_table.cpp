#include "core/tier/page_table.h"

#include <algorithm>
#include <cstring>
#include <map>
#include <utility>

namespace stillcached {
namespace {

constexpr int kPositionBits = 24;

}  // namespace

std::vector<PageTable> PageTable::all_in(const Pool& pool) {
  std::multimap<std::uint64_t, ExtentId> by_name;
  for (ExtentId extent = pool.first_extent(); extent < pool.table_rows(); ++extent) {
    const ExtentOwner owner = ExtentOwner::unpack(pool.entry(extent).owner.try_load().value_or(0));
    if (owner.use == ExtentUse::page_table) by_name.emplace(owner.name, extent);
  }
  std::vector<PageTable> tables;
  for (const auto& [name, extent] : by_name) {
    const auto slot = static_cast<std::uint32_t>(name >> kPositionBits);
    if (tables.empty() || tables.back().slot_ != slot) tables.push_back({pool, slot});
    PageTable& table = tables.back();
    const bool is_next = name % (1U << kPositionBits) == table.extents_.size();
    (is_next ? table.extents_ : table.strays_).push_back(extent);
  }
  return tables;
}

PageTable PageTable::create(const Pool& pool, std::uint32_t slot, const TierFileSpec& spec,
                            Era first_era, const TakeExtent& take_extent) {
  return build(pool, slot, spec, first_era, nullptr, take_extent);
}

void PageTable::copy_to(const Pool& target, const TakeExtent& take_extent) const {
  build(target, slot_, spec(), first_era(), this, take_extent);
}

PageTable PageTable::build(const Pool& pool, std::uint32_t slot, const TierFileSpec& spec,
                           Era first_era, const PageTable* original,
                           const TakeExtent& take_extent) {
  PageTable table(pool, slot);
  table.extents_.push_back(take_extent());
  const auto row_count = original != nullptr
                             ? static_cast<std::uint32_t>(original->header().row_count)
                             : spec.page_count;
  table.add_rows(0, row_count, take_extent);
  for (std::uint32_t page = 0; original != nullptr && page < row_count; ++page) {
    std::memcpy(static_cast<void*>(&table.row(page)), &original->row(page), sizeof(PageRow));
  }
  table.header().first_era = first_era;
  table.header().row_count = row_count;
  table.describe(spec);
  table.make_extents_durable();
  table.own_extent(0);
  return table;
}

bool PageTable::is_sound() const {
  const Header& fields = header();
  const std::uint64_t row_count = fields.row_count.try_load().value_or(UINT64_MAX);
  if (slot_ >= PageId::kMaxFiles || !strays_.empty() || !fields.id.try_load() ||
      !fields.first_era.try_load() || !fields.page_bytes.try_load() || row_count > row_capacity() ||
      fields.page_count.try_load().value_or(UINT64_MAX) > row_count) {
    return false;
  }
  for (std::uint32_t page = 0; page < row_count; ++page) {
    const PageRow& words = row(page);
    if (!words.generation.try_load() || !words.opening.try_load() || !words.salt.try_load() ||
        !words.filled_bytes.try_load())
      return false;
  }
  return true;
}

std::vector<ExtentId> PageTable::remove() {
  std::vector<ExtentId> freed = std::exchange(extents_, {});
  freed.insert(freed.end(), strays_.begin(), strays_.end());
  for (const ExtentId extent : freed) {
    pool_->set_owner(extent, {.use = ExtentUse::free});
    pool_->persistence().sync(&pool_->entry(extent), sizeof(ExtentEntry));
  }
  return freed;
}

TierFileSpec PageTable::spec() const {
  const Header& fields = header();
  return {.id = fields.id,
          .page_bytes = fields.page_bytes,
          .page_count = static_cast<std::uint32_t>(fields.page_count),
          .path = {fields.path.begin(), std::ranges::find(fields.path, '\0')}};
}

bool PageTable::has_pages_in_use(std::uint32_t first_page) const {
  for (std::uint32_t page = first_page; page < header().page_count; ++page) {
    if (row(page).opening != 0) return true;
  }
  return false;
}

// Each word is durable before the one that relies on it is stored.
void PageTable::resize(const TierFileSpec& spec, const TakeExtent& take_extent) {
  if (const auto row_count = static_cast<std::uint32_t>(header().row_count);
      spec.page_count > row_count) {
    add_rows(row_count, spec.page_count, take_extent);
    make_extents_durable();
    header().row_count = spec.page_count;
    make_extents_durable();
  }
  describe(spec);
  pool_->make_durable(FlushKind::root, std::as_bytes(std::span(&header(), 1)));
}

PageRow& PageTable::row(std::uint32_t page) const {
  const std::size_t offset = sizeof(Header) + page * sizeof(PageRow);
  const std::span<std::byte> extent = pool_->bytes_of(extents_[offset >> pool_->extent_shift()]);
  return *reinterpret_cast<PageRow*>(&extent[offset % extent.size()]);
}

void PageTable::make_row_durable(std::uint32_t page) const {
  pool_->make_durable(FlushKind::root, std::as_bytes(std::span(&row(page), 1)));
}

std::size_t PageTable::row_capacity() const {
  return (extents_.size() * pool_->extent_bytes() - sizeof(Header)) / sizeof(PageRow);
}

void PageTable::describe(const TierFileSpec& spec) const {
  Header& fields = header();
  fields.id = spec.id;
  fields.page_bytes = spec.page_bytes;
  fields.page_count = spec.page_count;
  fields.path = {};
  spec.path.copy(fields.path.data(), fields.path.size());
}

void PageTable::add_rows(std::uint32_t first, std::uint32_t end, const TakeExtent& take_extent) {
  while (row_capacity() < end) {
    extents_.push_back(take_extent());
    own_extent(extents_.size() - 1);
  }
  for (std::uint32_t page = first; page < end; ++page) {
    PageRow& words = row(page);
    for (CheckedWord* word : {&words.generation, &words.opening, &words.salt, &words.filled_bytes})
      word->store(0);
  }
}

void PageTable::make_extents_durable() const {
  for (const ExtentId extent : extents_)
    pool_->make_durable(FlushKind::root, pool_->bytes_of(extent));
}

void PageTable::own_extent(std::size_t position) const {
  const ExtentId extent = extents_[position];
  pool_->set_owner(extent,
                   {ExtentUse::page_table, std::uint64_t{slot_} << kPositionBits | position});
  pool_->persistence().sync(&pool_->entry(extent), sizeof(ExtentEntry));
}

}  // namespace stillcached
