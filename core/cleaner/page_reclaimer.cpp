#include "core/cleaner/page_reclaimer.h"

#include <algorithm>

#include "core/cleaner/page_drop.h"

namespace stillcached {
namespace {

using Outcome = PageCompaction::Outcome;

/// The end of a page that was too short for the next entry does not count, since the copies would
/// leave such an end too.
std::size_t taken_bytes(const PageState& page) {
  return (page.filled_bytes != 0 ? page.filled_bytes : page.page_bytes) - kTierBlockBytes;
}

double live_share(const PageState& page) {
  return static_cast<double>(page.live.entry_bytes) /
         static_cast<double>(std::max<std::size_t>(taken_bytes(page), 1));
}

}  // namespace

bool PageReclaimer::step(bool is_counted) {
  if (!is_counted) return false;
  const bool has_freed = free_dead_pages();
  if (!writer_.has_open_page()) resume_spare_page();
  if (!compaction_) {
    const Survey pages = survey();
    const std::optional<PageState> page =
        pages.free_pages < kWantedFreePages ? page_to_compact(pages) : std::nullopt;
    if (!page) return has_freed;
    compaction_.emplace(catalog_, participant_, tier_, writer_, *page);
  }
  const Outcome outcome = compact(*compaction_);
  return has_freed || outcome != Outcome::blocked;
}

PageReclaimer::Room PageReclaimer::make_room(bool is_counted) {
  for (;;) {
    const Survey pages = survey();
    if (pages.free_pages >= kLeastFreePages) return Room::made;
    if (step(is_counted)) continue;
    const bool lacks_log = compaction_ && !catalog_.free_extents().can_serve(Claim::tombstones);
    if (lacks_log) return Room::later;
    if (!catalog_.may_evict() || pages.sealed.empty()) return Room::none;
    drop_oldest(pages);
  }
}

bool PageReclaimer::may_make_room(bool is_counted) const {
  const Survey pages = survey();
  return pages.free_pages >= kLeastFreePages ||
         (is_counted && !is_blocked_ && page_to_compact(pages));
}

void PageReclaimer::close(bool is_counted) {
  compaction_.reset();
  if (is_counted) free_dead_pages();
}

bool PageReclaimer::free_dead_pages() {
  std::vector<PageId> dead;
  for (const PageState& page : tier_.pages().states()) {
    if (page.opening == 0 || page.live.items > 0 || writer_.is_open(page.id)) continue;
    if (!compaction_ || !compaction_->has_copies_in(page.id)) dead.push_back(page.id);
  }
  if (dead.empty()) return false;
  free(dead);
  tier_.counters().pages_reclaimed.add(dead.size());
  return true;
}

PageReclaimer::Survey PageReclaimer::survey() const {
  Survey pages;
  for (const PageState& page : tier_.usable_pages(catalog_.clock().now())) {
    if (page.opening == 0) {
      ++pages.free_pages;
    } else if (!writer_.is_open(page.id)) {
      pages.sealed.push_back(page);
    }
  }
  return pages;
}

/// While a quarter of the tier is dead, it has room, and nothing is evicted. Beyond that a page is
/// compacted only if that is cheap, which keeps the writes near one byte for each byte demoted.
std::optional<PageState> PageReclaimer::page_to_compact(const Survey& pages) const {
  constexpr double kMostLiveWithRoom = 0.75;
  constexpr double kMostLiveWhenFull = 0.2;
  constexpr double kMostLiveWithoutEviction = 0.9;
  if (pages.sealed.empty()) return std::nullopt;
  double live_shares = 0;
  for (const PageState& page : pages.sealed) live_shares += live_share(page);
  const bool has_room = live_shares <= kMostLiveWithRoom * static_cast<double>(pages.sealed.size());
  const double most_live = !catalog_.may_evict() ? kMostLiveWithoutEviction
                           : has_room            ? kMostLiveWithRoom
                                                 : kMostLiveWhenFull;
  const PageState emptiest = std::ranges::min(pages.sealed, {}, live_share);
  return live_share(emptiest) <= most_live ? std::optional(emptiest) : std::nullopt;
}

Outcome PageReclaimer::compact(PageCompaction& compaction) {
  const PageId page = compaction.page();
  const bool is_failing = tier_.file(page.file).is_failing(catalog_.clock().now());
  const Outcome outcome = is_failing ? Outcome::blocked : compaction.step();
  is_blocked_ = outcome == Outcome::blocked && catalog_.free_extents().can_serve(Claim::tombstones);
  if (is_failing) compaction_.reset();
  if (outcome != Outcome::finished) return outcome;
  const std::uint64_t lost_items = compaction.unmoved_items();
  tier_.counters().lost_in_compaction.add(lost_items);
  tier_.counters().lost_items.add(lost_items);
  free({&page, 1});
  if (ChangeListener* listener = catalog_.change_listener(); listener != nullptr && lost_items > 0)
    listener->note_unknown_loss();
  tier_.counters().pages_reclaimed.add();
  return outcome;
}

void PageReclaimer::end_compaction_that_uses(PageId page) {
  if (compaction_ && (compaction_->page() == page || compaction_->has_copies_in(page)))
    compaction_.reset();
}

/// If no page is free, a stop, a crash or a failed write has closed the spare one in the middle of
/// a compaction. Only the room that is left in it lets that finish.
void PageReclaimer::resume_spare_page() {
  const Survey pages = survey();
  if (pages.free_pages > 0 || pages.sealed.empty()) return;
  const PageState newest = std::ranges::max(pages.sealed, {}, &PageState::opening);
  end_compaction_that_uses(newest.id);
  settle_replaced_stubs();
  writer_.resume(newest);
}

void PageReclaimer::drop_oldest(const Survey& pages) {
  const PageState oldest = std::ranges::min(pages.sealed, {}, &PageState::opening);
  const PageDrop drop(catalog_, participant_, tier_, oldest);
  const StubTotal evicted = free({&oldest.id, 1});
  tier_.counters().pages_evicted.add();
  tier_.counters().evicted_items.add(evicted.items);
  tier_.counters().evicted_bytes.add(evicted.entry_bytes);
  counters_.items_evicted.add(evicted.items);
}

/// After the wait, no reader still looks at a stub that was replaced, and would take its value for
/// dropped. Every record that has replaced one is committed, so the sync covers it. Otherwise a
/// power cut could bring such a stub back without its value.
void PageReclaimer::settle_replaced_stubs() {
  catalog_.epochs().wait_out();
  catalog_.segments().syncs().run();
}

StubTotal PageReclaimer::free(std::span<const PageId> pages) {
  settle_replaced_stubs();
  StubTotal dropped;
  for (const PageId page : pages) {
    end_compaction_that_uses(page);
    dropped += tier_.pages().free(page);
  }
  return dropped;
}

}  // namespace stillcached
