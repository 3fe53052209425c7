#include "core/item_reader.h"

#include <array>

namespace stillcached {

// A prefetch that misses the TLB does not retire until the page walk is over. So walks overlap only
// if the prefetches are close together, and each stage has a loop with nothing else in it.
[[gnu::flatten]] void ItemReader::prefetch_buckets(std::span<const Hash> hashes) {
  catalog_.index().with_each_engine([&](auto& engine) {
    for (const Hash hash : hashes) engine.prefetch_buckets(hash);
  });
}

[[gnu::flatten]] Reference ItemReader::find_candidate(Hash hash) {
  return catalog_.index().find(hash, [](Reference) { return true; });
}

[[gnu::flatten]] void ItemReader::find_candidates(std::span<const Hash> hashes,
                                                  std::span<Reference> candidates) {
  for (std::size_t number = 0; number < hashes.size(); ++number)
    candidates[number] = find_candidate(hashes[number]);
  candidates = candidates.first(hashes.size());
  for (const Reference reference : candidates) {
    prefetch(catalog_.pool().at(reference));
    prefetch(catalog_.pool().at(reference) + kCacheLineBytes);
  }
  catalog_.access_levels().prefetch_levels(candidates);
}

const Item* ItemReader::miss_expired(Record record) {
  expiry_sync_ = std::max(expiry_sync_, catalog_.group_commit().note_expiry(record.expiry()));
  return miss(Miss::expired);
}

[[gnu::noinline]] std::size_t ItemReader::total_bytes_of(Record item) {
  return item.total_value_bytes();
}

[[gnu::noinline]] const Item* ItemReader::load_fetched(Record stub) {
  if (fetched_.empty() || fetched_.back()->stub() != stub.stub()) throw ValueInTier();
  inline_value_ = fetched_.back()->value();
  item_.value = {&inline_value_, 1};
  return &item_;
}

[[gnu::noinline]] ItemReader::LargeRead ItemReader::load_large_value(const Key& key, Record item) {
  const LargeValue value = item.large_value();
  if (load_pieces(key, value, /*verifies=*/true)) return LargeRead::whole;
  // Pieces are removed only after the last item that has them. So if the key still has this value,
  // it is damaged.
  const Reference owner = catalog_.find_owner(key, value.version());
  const bool is_current =
      owner != kNoReference &&
      catalog_.segments().record(owner).large_value().version() == value.version();
  if (!is_current) return LargeRead::replaced;
  // A piece that fails its checksum is counted already, but not one that is missing.
  if (piece_references_.size() < value.piece_count()) catalog_.count_damage();
  return LargeRead::damaged;
}

// Looking up a piece is quick, and verifying its checksum is slow. So all pieces are looked up
// first, which leaves a writer little time to remove one. The epoch keeps the pieces that were
// found readable while they are verified.
bool ItemReader::load_pieces(const Key& key, const LargeValue& runs, bool verifies) {
  pieces_.clear();
  piece_references_.clear();
  for (const PieceRun& run : runs.runs()) {
    for (std::uint32_t number = 0; number < run.piece_count(); ++number) {
      if (number % kMaxPrefetchedKeys == 0) prefetch_pieces(key, run, number);
      const Reference piece = catalog_.find_piece(key, run.id, number);
      if (piece == kNoReference) return false;
      piece_references_.push_back(piece);
      pieces_.push_back(catalog_.segments().record(piece).value());
    }
  }
  item_.value = pieces_;
  if (!verifies) return true;
  large_bytes_ += runs.total_bytes();
  return std::ranges::all_of(piece_references_,
                             [this](Reference piece) { return catalog_.verify(piece); });
}

void ItemReader::prefetch_pieces(const Key& key, const PieceRun& run, std::uint32_t first) {
  std::array<Hash, kMaxPrefetchedKeys> hashes{};
  std::uint32_t count = 0;
  for (; count < hashes.size() && first + count < run.piece_count(); ++count) {
    hashes[count] = Catalog::piece_hash(key, run.id, first + count);
  }
  prefetch_buckets(std::span(hashes).first(count));
  std::array<Reference, kMaxPrefetchedKeys> candidates{};
  find_candidates(std::span(hashes).first(count), candidates);
}

}  // namespace stillcached
