#include "core/maintenance/tier_check.h"

#include <fcntl.h>

#include <cerrno>
#include <deque>
#include <system_error>
#include <utility>

#include "core/catalog/segment_walk.h"
#include "core/maintenance/tier_header.h"
#include "core/tier/file_device.h"
#include "core/tier/tier.h"

namespace stillcached {

TierFindings check_tier(Catalog& catalog, const Reporter& report) {
  Tier tier(catalog.tier_pages(), {.reading_threads = 1}, std::make_shared<Subscribers>());
  std::array<bool, PageId::kMaxFiles> is_open{};
  std::vector<TierFindings::Loss> losses(PageId::kMaxFiles);
  for (const PageTable& table : PageTable::all_in(catalog.pool())) {
    const TierFileSpec spec = table.spec();
    TierFindings::Loss& loss = losses[table.slot()];
    loss.path = spec.path;
    FileDescriptor file(open(spec.path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    if (!file) {
      loss.cause = std::generic_category().message(errno);
    } else if (const std::optional<TierHeader> header = TierHeader::at(spec.path);
               !header || header->id != spec.id) {
      loss.cause = "it is not the file that the pool has written";
    } else {
      loss.cause = "it is damaged";
      tier.add_file(table.slot(), std::make_shared<FileDevice>(std::move(file)));
      is_open[table.slot()] = true;
    }
  }

  TierFindings findings;
  std::deque<std::shared_ptr<TierRead>> reads;
  const auto await_oldest = [&] {
    const TierRead& read = *reads.front();
    if (tier.file(read.stub().page().file).reads().wait(read) != IoOutcome::done)
      ++losses[read.stub().page().file].items;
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
        ++losses[item.stub().page().file].items;
        return;
      }
      while (!reads.empty() && (reads.size() == kMostReads || !tier.may_read_ahead()))
        await_oldest();
      reads.push_back(tier.read(item.key(), item.stub()));
    });
    progress.step();
  }
  while (!reads.empty()) await_oldest();
  std::erase_if(losses, [](const TierFindings::Loss& loss) { return loss.items == 0; });
  findings.losses = std::move(losses);
  return findings;
}

}  // namespace stillcached
