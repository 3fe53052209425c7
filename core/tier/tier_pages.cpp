#include "core/tier/tier_pages.h"

#include <algorithm>
#include <utility>

#include "core/tier/entry.h"

namespace stillcached {
namespace {

StubTotal total_of(Record stub) {
  const std::size_t bytes = entry_bytes(stub.key().size(), stub.stub().value_bytes());
  return {.items = 1,
          .entry_bytes = bytes,
          .record_bytes = stub.size_bytes(),
          .end_offset = stub.stub().offset() + bytes};
}

}  // namespace

StubTotal& StubTotal::operator+=(const StubTotal& other) {
  items += other.items;
  entry_bytes += other.entry_bytes;
  record_bytes += other.record_bytes;
  end_offset = std::max(end_offset, other.end_offset);
  return *this;
}

StubTotal& StubTotal::operator-=(const StubTotal& other) {
  items -= std::min(items, other.items);
  entry_bytes -= std::min(entry_bytes, other.entry_bytes);
  record_bytes -= std::min(record_bytes, other.record_bytes);
  return *this;
}

TierPages::Usage& TierPages::Usage::operator+=(const Usage& other) {
  total += other.total;
  expiring += other.expiring;
  return *this;
}

TierPages::File::File(PageTable loaded)
    : table(std::move(loaded)),
      first_era(table.first_era()),
      page_bytes(table.spec().page_bytes),
      pages(table.spec().page_count) {
  for (std::uint32_t number = 0; number < pages.size(); ++number) {
    const PageRow& row = table.row(number);
    if (row.opening == 0) continue;
    pages[number].valid_generation = static_cast<std::uint32_t>(row.generation);
    pages[number].salt = row.salt;
  }
}

TierPages::TierPages(const Pool& pool, FreeExtents& free_extents)
    : pool_(pool), free_extents_(free_extents) {
  for (PageTable& found : PageTable::all_in(pool)) {
    if (found.is_committed()) {
      const std::uint32_t slot = found.slot();
      files_[slot] = std::make_unique<File>(std::move(found));
    } else {
      for (const ExtentId extent : found.remove()) free_extents_.give_back(extent);
    }
  }
  for (const PageState& page : states()) last_opening_ = std::max(last_opening_, page.opening);
}

TierPages::Page* TierPages::page_of(Record stub) const {
  const Stub place = stub.stub();
  File* file = files_[place.page().file].get();
  if (file == nullptr || era_of(stub.sequence()) < file->first_era ||
      place.page().number >= file->pages.size())
    return nullptr;
  Page& page = file->pages[place.page().number];
  return page.valid_generation == place.generation() ? &page : nullptr;
}

void TierPages::add(Record stub, unsigned expiry_class) {
  const std::scoped_lock lock(mutex_);
  Page* page = page_of(stub);
  if (page != nullptr) live_ += total_of(stub);
  Usage& usage = page != nullptr ? page->live : dropped_[stub.stub().page()];
  usage.total += total_of(stub);
  usage.expiring.add(expiry_class, stub.expiry());
}

void TierPages::remove(Record stub, unsigned expiry_class) {
  const auto remove_from = [&](Usage& usage) {
    usage.total -= total_of(stub);
    usage.expiring.remove(expiry_class);
  };
  const std::scoped_lock lock(mutex_);
  if (Page* page = page_of(stub)) {
    live_ -= total_of(stub);
    remove_from(page->live);
  } else if (const auto found = dropped_.find(stub.stub().page()); found != dropped_.end()) {
    remove_from(found->second);
    if (found->second.total.items == 0) dropped_.erase(found);
  }
}

StubTotal TierPages::live() const {
  const std::scoped_lock lock(mutex_);
  return live_;
}

LiveTotal TierPages::dropped(UnixTime now) const {
  LiveTotal sum;
  const std::scoped_lock lock(mutex_);
  for (const auto& [page, usage] : dropped_) {
    const StubTotal& total = usage.total;
    const std::uint64_t doubtful = usage.expiring.possibly_expired(now);
    const std::uint64_t items = total.items - std::min(total.items, doubtful);
    sum.items += items;
    sum.bytes += total.record_bytes * items / total.items;
  }
  return sum;
}

PageState TierPages::state(PageId page) const {
  const std::scoped_lock lock(mutex_);
  return state_locked(page);
}

PageState TierPages::state_locked(PageId page) const {
  const File& file = *files_[page.file];
  const PageRow& row = file.table.row(page.number);
  return {page,        file.page_bytes,  static_cast<std::uint32_t>(row.generation),
          row.opening, row.filled_bytes, file.pages[page.number].live.total};
}

std::vector<PageState> TierPages::states() const {
  std::vector<PageState> all;
  const std::scoped_lock lock(mutex_);
  for (std::uint32_t slot = 0; slot < files_.size(); ++slot) {
    for (std::uint32_t number = 0; files_[slot] && number < files_[slot]->pages.size(); ++number) {
      all.push_back(state_locked({slot, number}));
    }
  }
  return all;
}

void TierPages::open(PageId page, std::uint64_t salt) {
  File& file = *files_[page.file];
  PageRow& row = file.table.row(page.number);
  row.salt = salt;
  row.filled_bytes = 0;
  row.opening = ++last_opening_;
  file.table.make_row_durable(page.number);
  file.pages[page.number].salt = salt;
  file.pages[page.number].valid_generation = static_cast<std::uint32_t>(row.generation);
}

void TierPages::note_filled(PageId page, std::size_t bytes) {
  files_[page.file]->table.row(page.number).filled_bytes = bytes;
}

StubTotal TierPages::free(PageId page) {
  File& file = *files_[page.file];
  PageRow& row = file.table.row(page.number);
  row.generation = (row.generation + 1) % Stub::kGenerations;
  row.opening = 0;
  // A client may learn that a value is gone only once no crash can bring it back.
  file.table.make_row_durable(page.number);

  const std::scoped_lock lock(mutex_);
  return drop_stubs(page, file.pages[page.number]);
}

StubTotal TierPages::drop_stubs(PageId id, Page& page) {
  page.valid_generation = Page::kFree;
  const Usage lost = std::exchange(page.live, {});
  live_ -= lost.total;
  if (lost.total.items > 0) dropped_[id] += lost;
  return lost.total;
}

std::uint32_t TierPages::add_file(const TierFileSpec& spec, Era first_era,
                                  const PageTable::TakeExtent& take_extent) {
  std::uint32_t slot = 0;
  while (slot < files_.size() && files_[slot]) ++slot;
  CHECK(slot < files_.size());
  files_[slot] =
      std::make_unique<File>(PageTable::create(pool_, slot, spec, first_era, take_extent));
  return slot;
}

StubTotal TierPages::resize_file(std::uint32_t slot, const TierFileSpec& spec,
                                 const PageTable::TakeExtent& take_extent) {
  StubTotal lost;
  for (std::uint32_t number = spec.page_count; number < files_[slot]->pages.size(); ++number) {
    if (state({slot, number}).opening != 0) lost += free({slot, number});
  }
  files_[slot]->table.resize(spec, take_extent);
  const std::vector<SavedPage> usage = saved_usage();
  files_[slot] = std::make_unique<File>(files_[slot]->table);
  restore_usage(usage);
  return lost;
}

StubTotal TierPages::remove_file(std::uint32_t slot) {
  const std::unique_ptr<File> file = std::move(files_[slot]);
  for (const ExtentId extent : file->table.remove()) free_extents_.give_back(extent);
  StubTotal lost;
  for (std::uint32_t number = 0; number < file->pages.size(); ++number)
    lost += drop_stubs({slot, number}, file->pages[number]);
  return lost;
}

std::vector<TierPages::SavedPage> TierPages::saved_usage() const {
  std::vector<SavedPage> saved;
  saved.reserve(dropped_.size());
  for (const auto& [page, usage] : dropped_)
    saved.push_back({{page.file + PageId::kMaxFiles, page.number}, usage});
  for (const PageState& page : states()) {
    if (page.live.items > 0)
      saved.push_back({page.id, files_[page.id.file]->pages[page.id.number].live});
  }
  return saved;
}

void TierPages::restore_usage(std::span<const SavedPage> saved) {
  const std::scoped_lock lock(mutex_);
  live_ = {};
  dropped_.clear();
  for (const std::unique_ptr<File>& file : files_) {
    if (!file) continue;
    for (Page& page : file->pages) page.live = {};
  }
  for (const auto& [id, usage] : saved) {
    const bool is_of_page =
        id.file < files_.size() && files_[id.file] && id.number < files_[id.file]->pages.size();
    if (is_of_page) {
      live_ += usage.total;
      files_[id.file]->pages[id.number].live = usage;
    } else {
      dropped_[{id.file % PageId::kMaxFiles, id.number}] += usage;
    }
  }
}

}  // namespace stillcached
