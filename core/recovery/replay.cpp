#include "core/recovery/replay.h"

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "core/base/share_out.h"
#include "core/recovery/index_loader.h"

namespace stillcached {

bool Replay::run(std::string_view engine, ExpectedSize expected, std::size_t thread_count) {
  FreeExtents& free_extents = catalog_.free_extents();
  free_extents.lend_reserves_to_index(true);
  const std::size_t spare_extents =
      free_extents.count() -
      std::min(free_extents.count(), free_extents.reserved_from(Claim::index));
  expected.bytes = std::min(expected.bytes, spare_extents * catalog_.pool().extent_bytes());
  const bool has_fitted = open_empty_index(engine, expected) && read_log(thread_count);
  free_extents.lend_reserves_to_index(false);
  return has_fitted;
}

/// Returns false if not even an empty index fits. No other failure of a replay may pass for a lack
/// of room, because the caller answers that by evicting items.
bool Replay::open_empty_index(std::string_view engine, ExpectedSize expected) {
  try {
    catalog_.open_index(engine, IndexStart::empty, expected);
    return true;
  } catch (const IndexDamage&) {
    throw;
  } catch (const std::runtime_error&) {
    return false;
  }
}

bool Replay::read_log(std::size_t thread_count) {
  struct Contents {
    bool large_items = false;
    bool tombstones = false;
  };
  const std::vector<ExtentId> extents = catalog_.segments().list();
  std::vector<Contents> contents(extents.size());
  // Threads take whole segments, so each record is read and hashed by one of them only.
  const auto pass = [&](std::string_view task, bool Contents::* needed, auto visit) {
    Progress progress(report_, task, extents.size());
    return share_out(extents.size(), thread_count, [&](std::size_t number) {
      progress.step();
      if (needed != nullptr && !(contents[number].*needed)) return true;
      IndexLoader loader(catalog_, /*is_alone=*/thread_count == 1);
      return loader.walk(extents[number], [&](const WalkedRecord& walked) {
        return !share_.holds(walked.key) || visit(loader, walked, contents[number]);
      });
    });
  };
  const auto enter_small = [](IndexLoader& loader, const WalkedRecord& walked, Contents& noted) {
    const RecordKind kind = walked.record.kind();
    if (kind == RecordKind::large_item) {
      noted.large_items = true;
      return true;
    }
    if (kind != RecordKind::tombstone) return loader.load(walked);
    // Tombstones are applied in this pass as well as in the last one, so that deleted keys do not
    // swell the index.
    noted.tombstones = true;
    return loader.apply_tombstone(walked);
  };
  const auto enter_large = [](IndexLoader& loader, const WalkedRecord& walked, Contents&) {
    return walked.record.kind() != RecordKind::large_item || loader.load_if_whole(walked);
  };
  const auto apply_tombstones = [](IndexLoader& loader, const WalkedRecord& walked, Contents&) {
    return walked.record.kind() != RecordKind::tombstone || loader.apply_tombstone(walked);
  };
  return pass("rebuilding the index", nullptr, enter_small) &&
         pass("entering the large items", &Contents::large_items, enter_large) &&
         pass("applying the deletes", &Contents::tombstones, apply_tombstones);
}

bool Replay::is_live(const WalkedRecord& walked) {
  return catalog_.index().holds(walked.index_hash, walked.reference) &&
         (walked.record.is_item() ||
          catalog_.find_owner(walked.key, walked.record.sequence()) != kNoReference);
}

void Replay::purge() {
  EpochParticipant participant(catalog_.epochs());
  const auto void_each = [&](auto is_dead) {
    // Whatever made a record dead must be durable before that record is voided.
    catalog_.pool().sync_all();
    const std::vector<ExtentId> extents = catalog_.segments().list();
    Progress progress(report_, "dropping dead records", extents.size());
    for (const ExtentId extent : extents) {
      progress.step();
      SegmentReader reader(catalog_.pool(), extent);
      walk_segment(catalog_, participant, reader, [&](const WalkedRecord& walked) {
        if (share_.holds(walked.key) && is_dead(walked)) {
          catalog_.segments().make_void(walked.reference);
        }
      });
    }
  };
  const auto is_tombstone = [](const WalkedRecord& walked) {
    return walked.record.kind() == RecordKind::tombstone;
  };
  void_each([&](const WalkedRecord& walked) { return !is_tombstone(walked) && !is_live(walked); });
  void_each(is_tombstone);
}

}  // namespace stillcached
