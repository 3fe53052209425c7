#include "core/maintenance/tier_check.h"

#include <fcntl.h>

#include <deque>

#include "core/catalog/segment_walk.h"
#include "core/maintenance/tier_header.h"
#include "core/tier/file_device.h"
#include "core/tier/tier.h"

namespace stillcached {

TierFindings check_tier(Catalog& catalog, const Reporter& report) {
  Tier tier(catalog.tier_pages(), {.reading_threads = 1}, std::make_shared<Subscribers>());
  std::array<bool, PageId::kMaxFiles> is_open{};
  for (const PageTable& table : PageTable::all_in(catalog.pool())) {
    const TierFileSpec spec = table.spec();
    const std::optional<TierHeader> header = TierHeader::at(spec.path);
    if (!header || header->id != spec.id) continue;
    tier.add_file(table.slot(), std::make_shared<FileDevice>(
                                    FileDescriptor(open(spec.path.c_str(), O_RDONLY | O_CLOEXEC))));
    is_open[table.slot()] = true;
  }

  TierFindings findings;
  std::deque<std::shared_ptr<TierRead>> reads;
  const auto await_oldest = [&] {
    const TierRead& read = *reads.front();
    if (tier.file(read.stub().page().file).reads().wait(read) != IoOutcome::done)
      ++findings.unreadable_items;
    reads.pop_front();
  };
  constexpr std::size_t kMostReads = 256;
  EpochParticipant participant(catalog.epochs());
  const std::vector<ExtentId> extents = catalog.segments().list();
  Progress progress(report, "reading the values in the tier", extents.size());
  for (const ExtentId extent : extents) {
    // No other thread uses the store, so waiting inside the walk's epoch holds nobody up.
    for_each_visible_item(catalog, participant, extent, catalog.clock().now(), [&](Record item) {
      if (item.kind() != RecordKind::stub) return;
      ++findings.items;
      if (!is_open[item.stub().page().file]) {
        ++findings.unreadable_items;
        return;
      }
      while (!reads.empty() && (reads.size() == kMostReads || !tier.may_read_ahead()))
        await_oldest();
      reads.push_back(tier.read(item.key(), item.stub()));
    });
    progress.step();
  }
  while (!reads.empty()) await_oldest();
  return findings;
}

}  // namespace stillcached
