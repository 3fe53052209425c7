#include "core/cleaner/index_replacement.h"

#include <optional>
#include <vector>

namespace stillcached {

IndexReplacement::Outcome IndexReplacement::step(const Survey& survey, std::size_t segments) {
  const bool was_refused = catalog_.index_refusals().take();
  if (!catalog_.index().is_being_replaced()) {
    const bool is_wanted = (was_refused ? would_help(survey) : survey.is_index_sparse) &&
                           (catalog_.may_evict() || quota_meter_.take_room_for_fresh_index());
    if (is_wanted && begin()) return {.has_more_work = true};
    // If the replacement could not begin for lack of free extents, the index does not count as
    // full: the cleaner will soon free some, and the writer will try again.
    return {.is_index_full = was_refused && !(is_wanted && catalog_.free_extents().is_short())};
  }
  constexpr std::size_t kBytesCleanedPerKeyMoved = 64;
  const InsertOutcome outcome =
      move_some(segments * catalog_.pool().extent_bytes() / kBytesCleanedPerKeyMoved);
  return {.has_more_work = outcome == InsertOutcome::done || outcome == InsertOutcome::waiting,
          .is_index_full = was_refused || outcome == InsertOutcome::impossible};
}

/// Whether a fresh index would cure a refused insert. A client that deletes or sets keys in the
/// order of a key listing leaves one part of the index full while the rest has room. A fresh index
/// places the keys in another order, which spreads them out.
bool IndexReplacement::would_help(const Survey& survey) {
  const bool is_lopsided = survey.index_entries * 5 < catalog_.index().capacity_slots() * 4;
  // If items would have to be evicted to make room for a second index, it is cheaper to evict to
  // make room in the present one.
  const std::size_t spare_bytes =
      catalog_.free_extents().usable_count() * catalog_.pool().extent_bytes() + survey.gain_bytes;
  return is_lopsided && catalog_.index().peak_bytes(survey.index_entries) / 2 <= spare_bytes;
}

bool IndexReplacement::begin() {
  FreeExtents& free_extents = catalog_.free_extents();
  if (free_extents.count() < free_extents.reserved_from(Claim::tombstones) + Index::kEmptyExtents) {
    return false;
  }
  const std::optional<Era> fresh_number = catalog_.log().eras().advance();
  if (!fresh_number) return false;
  // Inserts wait while the new engine is created, so it uses the reserves instead of waiting for
  // the cleaner to free more extents.
  free_extents.lend_reserves_to_index(true);
  const bool has_begun = catalog_.index().begin_replacement(*fresh_number);
  free_extents.lend_reserves_to_index(false);
  // Discard the refusals noted so far, which came from the old engine.
  catalog_.index_refusals().take();
  return has_begun;
}

InsertOutcome IndexReplacement::move_some(std::size_t most_work) {
  constexpr std::size_t kWorkOfEmptyPart = 16;
  Index& index = catalog_.index();
  for (std::size_t work = 0; work < most_work; work += kWorkOfEmptyPart) {
    const EpochGuard epoch(participant_);
    const std::optional<std::vector<Reference>> part = index.part_to_move();
    if (!part) {
      index.end_replacement();
      break;
    }
    for (const Reference reference : *part) prefetch(catalog_.pool().at(reference));
    for (const Reference reference : *part) {
      const InsertOutcome outcome = move(reference);
      if (outcome != InsertOutcome::done) return outcome;
    }
    index.note_part_moved();
    work += part->size();
  }
  return InsertOutcome::done;
}

/// Moves the entry of one record to the fresh index. A record whose key is damaged stays behind in
/// the old index; no search could find it anyway.
InsertOutcome IndexReplacement::move(Reference seen) {
  const std::optional<Record> record = catalog_.segments().record_within_bounds(seen);
  if (!record) return InsertOutcome::done;
  const Key key = catalog_.key(record->key());
  const KeyLocks::Guard lock(catalog_.locks(), key.hash);
  // The key may have been written since it was seen.
  const Reference reference =
      record->kind() == RecordKind::piece
          ? catalog_.find_piece(key, record->sequence(), record->piece_number())
          : catalog_.find_item(key);
  if (reference == kNoReference) return InsertOutcome::done;
  return catalog_.index().move(Catalog::index_hash(key, *record), reference);
}

}  // namespace stillcached
