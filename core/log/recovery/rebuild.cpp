#include "core/log/recovery/rebuild.h"

#include <algorithm>
#include <stdexcept>
#include <string>
#include <vector>

#include "core/catalog/segment_walk.h"

namespace stillcached {
namespace {

/// For each key, the record with the highest sequence number wins. Segments overlap in time, and
/// the cleaner's copies keep their numbers, so the order of reading settles nothing by itself.
class Rebuild {
 public:
  explicit Rebuild(Catalog& catalog) : catalog_(catalog), participant_(catalog.epochs) {}

  /// False if the index ran out of room.
  bool run(std::string_view engine) {
    try {
      catalog_.open_index(engine, IndexStart::empty);
    } catch (const std::runtime_error&) {
      return false;
    }
    std::vector<ExtentId> with_large_items;
    std::vector<ExtentId> with_tombstones;
    for (const ExtentId extent : catalog_.segments().list()) {
      const auto note = [extent](std::vector<ExtentId>& extents) {
        if (extents.empty() || extents.back() != extent) extents.push_back(extent);
        return true;
      };
      // Tombstones apply at once as well as at the end, so that deleted keys do not swell the
      // index.
      const bool has_fitted = walk(extent, [&](const WalkedRecord& walked) {
        const RecordKind kind = walked.record.kind();
        if (kind == RecordKind::large_item) return note(with_large_items);
        if (kind == RecordKind::tombstone) return note(with_tombstones) && apply_tombstone(walked);
        return admit(walked);
      });
      if (!has_fitted) return false;
    }
    return walk_again(with_large_items, RecordKind::large_item, &Rebuild::admit_if_whole) &&
           walk_again(with_tombstones, RecordKind::tombstone, &Rebuild::apply_tombstone);
  }

 private:
  template <typename Visit>
  bool walk(ExtentId extent, Visit visit) {
    // After a power cut the table's marks may be older than the records.
    SegmentReader reader(catalog_.segments(), extent, SegmentReader::Range::all);
    if (!walk_segment(catalog_, participant_, reader, visit, [this] { return grow_index(); })) {
      return false;
    }
    if (reader.met_damage()) catalog_.damage_found.add();
    ExtentEntry& entry = catalog_.pool.entry(extent);
    entry.committed_bytes = reader.offset();
    entry.cleaning = 0;
    if (entry.sealed_era == 0) entry.sealed_era = catalog_.log.eras().current();
    catalog_.pool.persistence().flush_and_fence(FlushKind::extent_table, &entry, sizeof(entry));
    finish_resizing();
    return true;
  }

  bool walk_again(const std::vector<ExtentId>& extents, RecordKind kind,
                  bool (Rebuild::*visit)(const WalkedRecord&)) {
    return std::ranges::all_of(extents, [&](ExtentId extent) {
      return walk(extent, [&](const WalkedRecord& walked) {
        return walked.record.kind() != kind || (this->*visit)(walked);
      });
    });
  }

  bool admit(const WalkedRecord& walked) {
    const auto& [reference, record, key, index_hash] = walked;
    if (record.is_item() && catalog_.flush_rule.covers(record.sequence())) return true;
    const Reference rival =
        record.is_item() ? catalog_.find_item(key)
                         : catalog_.find_piece(key, record.sequence(), record.piece_number());
    if (rival == kNoReference) {
      obstacle_ = catalog_.insert(index_hash, reference);
      return obstacle_ == ResizeOutcome::idle;
    }
    // Of two copies the one in the newer segment wins, so that eviction meets the other first.
    if (catalog_.segments().record(rival).sequence() <= record.sequence()) {
      catalog_.index().replace(index_hash, rival, reference);
    }
    return true;
  }

  /// A large item that lacks a piece was either replaced, or cut short by the crash.
  bool admit_if_whole(const WalkedRecord& walked) {
    const LargeValue value = walked.record.large_value();
    for (std::uint32_t number = 0; number < value.piece_count(); ++number) {
      if (catalog_.find_piece(walked.key, value.id, number) == kNoReference) {
        catalog_.segments().make_void(walked.reference);
        return true;
      }
    }
    return admit(walked);
  }

  bool apply_tombstone(const WalkedRecord& walked) {
    const Reference item = catalog_.find_item(walked.key);
    if (item != kNoReference &&
        catalog_.segments().record(item).sequence() <= walked.record.sequence()) {
      catalog_.index().erase(walked.key.hash, item);
    }
    return true;
  }

  bool grow_index() {
    finish_resizing();
    if (obstacle_ == ResizeOutcome::needs_extent) {
      return catalog_.free_extents.can_serve(Claim::index);
    }
    return obstacle_ != ResizeOutcome::impossible;
  }

  void finish_resizing() {
    ResizeOutcome outcome = ResizeOutcome::progressed;
    while (outcome == ResizeOutcome::progressed || outcome == ResizeOutcome::waiting) {
      {
        const EpochGuard epoch(participant_);
        outcome = catalog_.index().resize_step();
      }
      catalog_.index_space->free_retired();
    }
  }

  Catalog& catalog_;
  EpochParticipant participant_;
  ResizeOutcome obstacle_ = ResizeOutcome::idle;
};

/// Flushes about a sixteenth of the log, from its old end. False if too little is left for that.
bool drop_oldest_items(Catalog& catalog) {
  const Pool& pool = catalog.pool;
  const std::vector<ExtentId> extents = catalog.segments().list();
  const auto first_kept = std::ranges::find_if(
      extents.begin() + std::ssize(extents) / 16, extents.end(),
      [&](ExtentId extent) { return pool.owner(extent).name > catalog.flush_rule.flushed_era(); });
  if (first_kept == extents.end()) return false;

  catalog.flush_rule.drop_before(pool.owner(*first_kept).name);
  pool.make_root_durable();
  for (const ExtentId extent : extents) {
    if (catalog.flush_rule.covers_segment(extent)) catalog.segments().retire(extent);
  }
  return true;
}

}  // namespace

void rebuild_index(Catalog& catalog, std::string_view engine) {
  while (!Rebuild(catalog).run(engine)) {
    if (catalog.when_full == WhenFull::refuse || !drop_oldest_items(catalog)) {
      throw std::runtime_error("the pool is too full to build a " + std::string(engine) +
                               " index; choose another --index, or allow eviction by dropping -M");
    }
  }
}

}  // namespace stillcached
