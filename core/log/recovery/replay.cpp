#include "core/log/recovery/replay.h"

#include <algorithm>
#include <deque>
#include <stdexcept>
#include <utility>

namespace stillcached {

template <typename Visitor>
bool Replay::walk(ExtentId extent, Visitor visit) {
  SegmentReader reader(catalog_.pool, extent);
  const auto visit_share = [&](const WalkedRecord& walked) {
    return !share_.holds(walked.key) || visit(walked);
  };
  return walk_segment(catalog_, participant_, reader, visit_share, [this] { return grow_index(); });
}

bool Replay::run(std::string_view engine, std::size_t expected_bytes) {
  FreeExtents& free_extents = catalog_.free_extents;
  free_extents.lend_reserves_to_index(true);
  const std::size_t spare_extents =
      free_extents.count() -
      std::min(free_extents.count(), free_extents.reserved_from(Claim::index));
  bool has_fitted = false;
  try {
    catalog_.open_index(engine, IndexStart::empty,
                        std::min(expected_bytes, spare_extents * catalog_.pool.extent_bytes()));
    has_fitted = read_log();
  } catch (const std::runtime_error&) {
    has_fitted = false;  // Not even an empty index fits.
  }
  free_extents.lend_reserves_to_index(false);
  return has_fitted;
}

bool Replay::read_log() {
  std::vector<ExtentId> with_large_items;
  std::vector<ExtentId> with_tombstones;
  const std::vector<ExtentId> extents = catalog_.segments().list();
  Progress progress(report_, "rebuilding the index", extents.size());
  for (const ExtentId extent : extents) {
    const auto note = [extent](std::vector<ExtentId>& noted) {
      if (noted.empty() || noted.back() != extent) noted.push_back(extent);
      return true;
    };
    // Tombstones apply at once as well as at the end, so that deleted keys do not swell the index.
    const bool has_fitted = walk(extent, [&](const WalkedRecord& walked) {
      const RecordKind kind = walked.record.kind();
      if (kind == RecordKind::large_item) return note(with_large_items);
      if (kind == RecordKind::tombstone) return note(with_tombstones) && apply_tombstone(walked);
      return admit(walked);
    });
    if (!has_fitted) return false;
    progress.step();
  }
  return walk_again(with_large_items, RecordKind::large_item, &Replay::admit_if_whole) &&
         walk_again(with_tombstones, RecordKind::tombstone, &Replay::apply_tombstone);
}

bool Replay::walk_again(const std::vector<ExtentId>& extents, RecordKind kind, Visit visit) {
  return std::ranges::all_of(extents, [&](ExtentId extent) {
    return walk(extent, [&](const WalkedRecord& walked) {
      return walked.record.kind() != kind || (this->*visit)(walked);
    });
  });
}

bool Replay::admit(const WalkedRecord& walked) {
  const auto& [reference, record, key, index_hash] = walked;
  if (record.is_item() && catalog_.is_flushed(record)) return true;
  const Reference rival = record.is_item()
                              ? catalog_.find_item(key)
                              : catalog_.find_piece(key, record.sequence(), record.piece_number());
  if (rival == kNoReference) {
    obstacle_ = catalog_.insert(index_hash, reference);
    const bool is_final =
        was_refused_ && obstacle_ != ResizeOutcome::idle && obstacle_ != ResizeOutcome::waiting;
    if (is_final && squeeze_in(reference)) obstacle_ = ResizeOutcome::idle;
    if (obstacle_ == ResizeOutcome::idle) was_refused_ = false;
    return obstacle_ == ResizeOutcome::idle;
  }
  // Of two copies the one in the newer segment wins, so that eviction meets the other first.
  if (catalog_.segments().record(rival).sequence() <= record.sequence()) {
    catalog_.index().replace(index_hash, rival, reference);
  }
  return true;
}

/// A large item that lacks a piece was either replaced, or cut short by the crash.
bool Replay::admit_if_whole(const WalkedRecord& walked) {
  const LargeValue value = walked.record.large_value();
  for (std::uint32_t number = 0; number < value.piece_count(); ++number) {
    if (catalog_.find_piece(walked.key, value.id, number) == kNoReference) {
      catalog_.segments().make_void(walked.reference);
      return true;
    }
  }
  return admit(walked);
}

bool Replay::apply_tombstone(const WalkedRecord& walked) {
  const Reference item = catalog_.find_item(walked.key);
  if (item != kNoReference &&
      catalog_.segments().record(item).sequence() <= walked.record.sequence()) {
    catalog_.index().erase(walked.key.hash, item);
  }
  return true;
}

/// Which keys an index refuses when nearly full depends on their order, so it may refuse some that
/// the old one held. This displaces others, as cuckoo hashing does. If it fails, keys are missing.
bool Replay::squeeze_in(Reference reference) {
  constexpr std::uint64_t kMostSteps = 2000;
  const auto hash_of = [this](Reference held) {
    const Record record = catalog_.segments().record(held);
    return Catalog::index_hash(catalog_.key(record.key()), record);
  };
  std::deque<Reference> homeless = {reference};
  std::vector<Reference> blockers;
  for (std::uint64_t step = 0; step < kMostSteps && !homeless.empty(); ++step) {
    const Hash hash = hash_of(homeless.front());
    if (catalog_.insert(hash, homeless.front()) == ResizeOutcome::idle) {
      homeless.pop_front();
      continue;
    }
    blockers.clear();
    catalog_.index().for_each_blocker(hash,
                                      [&](Reference blocker) { blockers.push_back(blocker); });
    if (blockers.empty()) return false;
    const Reference displaced = blockers[hash_bytes(&step, sizeof(step), hash) % blockers.size()];
    catalog_.index().erase(hash_of(displaced), displaced);
    homeless.push_back(displaced);
  }
  return homeless.empty();
}

/// The index grows only when it refuses a key, and so takes no extent that it can do without.
bool Replay::grow_index() {
  ResizeOutcome outcome = ResizeOutcome::progressed;
  while (outcome == ResizeOutcome::progressed || outcome == ResizeOutcome::waiting) {
    {
      const EpochGuard epoch(participant_);
      outcome = catalog_.index().resize_step();
    }
    catalog_.index_space->free_retired();
  }
  // A refusal is final if it stands now that the engine has finished what it had begun.
  return obstacle_ == ResizeOutcome::waiting || !std::exchange(was_refused_, true);
}

bool Replay::is_live(const WalkedRecord& walked) {
  return catalog_.index().holds(walked.index_hash, walked.reference) &&
         (walked.record.is_item() ||
          catalog_.find_owner(walked.key, walked.record.sequence()) != kNoReference);
}

void Replay::purge() {
  const auto void_each = [this](auto is_dead) {
    // What makes a record dead is durable before the record is void.
    catalog_.pool.sync_all();
    for (const ExtentId extent : catalog_.segments().list()) {
      walk(extent, [&](const WalkedRecord& walked) {
        if (is_dead(walked)) catalog_.segments().make_void(walked.reference);
        return true;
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
