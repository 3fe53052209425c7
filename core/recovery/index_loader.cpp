#include "core/recovery/index_loader.h"

#include <deque>
#include <tuple>
#include <utility>
#include <vector>

namespace stillcached {

bool IndexLoader::load(const WalkedRecord& walked) {
  const auto& [reference, record, key, index_hash] = walked;
  if (record.is_item() && catalog_.is_covered_by_rule(record)) return true;
  const Reference rival = record.is_item()
                              ? catalog_.find_item(key)
                              : catalog_.find_piece(key, record.sequence(), record.piece_number());
  if (rival == kNoReference) {
    last_insert_ = catalog_.index().insert(index_hash, reference);
    const bool is_final = was_refused_ && last_insert_ != InsertOutcome::done &&
                          last_insert_ != InsertOutcome::waiting;
    if (is_final && is_alone_ && squeeze_in(reference)) last_insert_ = InsertOutcome::done;
    if (last_insert_ == InsertOutcome::done) was_refused_ = false;
    return last_insert_ == InsertOutcome::done;
  }
  if (supersedes(walked, rival)) catalog_.index().replace(index_hash, rival, reference);
  return true;
}

/// Whether `walked` should replace `rival` in the index. Of two copies of one record, the copy in
/// the newer segment wins, so that eviction reaches the dead copy first.
bool IndexLoader::supersedes(const WalkedRecord& walked, Reference rival) const {
  const auto rank = [this](Reference reference) {
    const Pool& pool = catalog_.pool();
    return std::tuple(catalog_.segments().record(reference).sequence(),
                      pool.owner(pool.extent_of(reference)).name, reference);
  };
  return rank(walked.reference) > rank(rival);
}

/// A large item that lacks a piece was either replaced, or only partly saved before the crash.
bool IndexLoader::load_if_whole(const WalkedRecord& walked) {
  if (catalog_.has_all_pieces(walked.key, walked.record.large_value())) return load(walked);
  catalog_.segments().make_void(walked.reference);
  return true;
}

bool IndexLoader::apply_tombstone(const WalkedRecord& walked) {
  const Reference item = catalog_.find_item(walked.key);
  if (item != kNoReference &&
      catalog_.segments().record(item).sequence() <= walked.record.sequence()) {
    catalog_.index().erase(walked.key.hash, item);
  }
  return true;
}

/// Makes room for a refused record by displacing other entries and inserting them again, as cuckoo
/// hashing does. Which keys a nearly full index refuses depends on the order of the inserts, so it
/// may refuse some that the old index held. If this returns false, the index lacks some keys.
bool IndexLoader::squeeze_in(Reference reference) {
  constexpr std::uint64_t kMostSteps = 2000;
  const auto hash_of = [this](Reference held) {
    const Record record = catalog_.segments().record(held);
    return Catalog::index_hash(catalog_.key(record.key()), record);
  };
  std::deque<Reference> homeless = {reference};
  std::vector<Reference> blockers;
  for (std::uint64_t step = 0; step < kMostSteps && !homeless.empty(); ++step) {
    const Hash hash = hash_of(homeless.front());
    if (catalog_.index().insert(hash, homeless.front()) == InsertOutcome::done) {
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

/// Called only when the index has refused a key, so that it takes no more extents than it needs.
/// Returns whether the insert should be tried again.
bool IndexLoader::grow_index() {
  ResizeOutcome outcome = ResizeOutcome::progressed;
  while (outcome == ResizeOutcome::progressed || outcome == ResizeOutcome::waiting) {
    {
      const EpochGuard epoch(participant_);
      outcome = catalog_.index().resize_step();
    }
    catalog_.index_space().free_retired();
  }
  // The engine has finished any resize that it had begun, so a second refusal is final.
  return last_insert_ == InsertOutcome::waiting || !std::exchange(was_refused_, true);
}

}  // namespace stillcached
