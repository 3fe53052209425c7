#include "core/index/clevel/move_batch.h"

#include <algorithm>

#include "core/base/cpu.h"

namespace stillcached::clevel {

MoveBatch::MoveBatch(const IndexContext& environment, const LevelList& levels, Counters& counters,
                     Context context, std::uint64_t first_bucket)
    : persistence_(environment.persistence),
      hasher_(environment.hasher),
      levels_(levels),
      counters_(counters),
      context_(context),
      top_(levels[context.top]),
      sources_(&levels[context.bottom].bucket(first_bucket), kBuckets),
      half_(levels[context.bottom].half_of(first_bucket)) {}

MoveBatch::Result MoveBatch::run(bool copies_may_exist) {
  gather();
  if (move_count_ == 0) return result_;

  for (std::size_t i = 0; i < move_count_; ++i) prefetch(&top_.candidate(hashes_[i], half_));
  for (std::size_t i = 0; i < move_count_; ++i) {
    Move& move = moves_[i];
    // The key may have been replaced since it was hashed, but no other key can have taken its slot,
    // so the hash is still right.
    move.entry = *move.source;
    if (!move.entry.is_live()) continue;
    if (!copies_may_exist || !adopt_copy(move, hashes_[i])) reserve(move, hashes_[i]);
  }
  // Step 3. Without it, a crash could keep a new reference in the copy and the old one in the
  // source.
  persist_sources();
  publish_copies();
  // Step 5. Without it, a crash could keep the cleared source and lose the copy.
  persist_copies();
  clear_sources();
  // This ensures that only a crash, and never a clean stop, leaves a key in two slots.
  persist_sources();
  return result_;
}

void MoveBatch::gather() {
  std::array<Reference, kSlots> references;
  for (Bucket& bucket : sources_) {
    for (const int position : bucket.live()) {
      Slot& source = bucket.slots[position];
      const Entry entry = source;
      if (!entry.is_live()) continue;
      // No search finds an entry with both bits set, so its key may have been written again since.
      // Moving it would turn it into a valid but stale entry.
      if (entry.is_tentative()) throw IndexDamage("an entry is both live and tentative");
      references[move_count_] = entry.reference();
      moves_[move_count_++] = {
          .source = &source, .copy = nullptr, .entry = entry, .adopted = false};
    }
  }
  if (move_count_ == 0) return;
  hasher_.hash_all({references.data(), move_count_}, {hashes_.data(), move_count_});
}

bool MoveBatch::adopt_copy(Move& move, Hash hash) {
  for (LevelNumber number = context_.bottom + 1; number <= context_.top; ++number) {
    if (const Sighting copy = levels_[number].locate(hash, move.entry)) {
      move.copy = copy.slot;
      move.adopted = true;
      counters_.adopted_copies.add();
      return true;
    }
  }
  return false;
}

void MoveBatch::reserve(Move& move, Hash hash) {
  const Entry reservation = move.entry.as_tentative();
  while (Bucket* destination = choose_destination(hash)) {
    for (const int position : destination->vacant()) {
      Slot& copy = destination->slots[position];
      // Damage can leave bits in a vacant slot.
      const Entry vacancy = copy;
      if (vacancy.is_live() || vacancy.is_tentative() || !swap_if(copy, vacancy, reservation))
        continue;

      if (swap_if(*move.source, move.entry, move.entry.with_next_turn())) {
        move.entry = move.entry.with_next_turn();
        move.copy = &copy;
      } else {
        swap_if(copy, reservation, Entry());
        counters_.cancelled_moves.add();
      }
      return;
    }
  }
  result_.lacked_room = true;
  counters_.moves_without_room.add();
}

Bucket* MoveBatch::choose_destination(Hash hash) const {
  // Prefer the candidate in the same half of the top level. It is next to the destinations of the
  // rest of the batch, so it costs no extra cache miss or cache-line flush. Later inserts even out
  // the imbalance that this causes.
  Bucket* best = &top_.candidate(hash, half_);
  int most_vacancies = best->vacant().size();
  if (most_vacancies > kSlotsPerBucket / 2) return best;

  for (Bucket* bucket : levels_.open_buckets(context_, hash)) {
    if (const int vacancies = bucket->vacant().size(); vacancies > most_vacancies) {
      best = bucket;
      most_vacancies = vacancies;
    }
  }
  return most_vacancies > 0 ? best : nullptr;
}

void MoveBatch::publish_copies() {
  for (Move& move : moves()) {
    if (move.copy == nullptr || move.adopted) continue;
    if (!swap_if(*move.copy, move.entry.as_tentative(), move.entry.as_live())) {
      move.copy = nullptr;
      counters_.cancelled_moves.add();
    }
  }
}

void MoveBatch::persist_copies() {
  if (persistence_.method() == Persistence::Method::cache_lines) {
    std::array<const Slot*, kSlots> copies;
    auto end = copies.begin();
    for (const Move& move : moves()) {
      if (move.copy != nullptr) *end++ = move.copy;
    }
    const auto line_of = [](const Slot* slot) {
      return reinterpret_cast<std::uintptr_t>(slot) / kCacheLineBytes;
    };
    std::ranges::sort(copies.begin(), end, {}, line_of);
    end = std::ranges::unique(copies.begin(), end, {}, line_of).begin();
    for (const Slot* copy : std::span(copies.begin(), end)) {
      persistence_.flush(FlushKind::moved_slot, copy, sizeof(Slot));
    }
  }
  persistence_.fence();
}

void MoveBatch::clear_sources() {
  for (const Move& move : moves()) {
    if (move.copy == nullptr) continue;
    // Once the copy is live, all that a writer does to the source is to clear it too, so no CAS is
    // needed. Release: whoever finds the source empty finds the copy.
    move.source->store(Entry(), std::memory_order_release);
    ++result_.moved;
  }
}

void MoveBatch::persist_sources() {
  persistence_.flush_and_fence(FlushKind::moved_slot, sources_.data(), sources_.size_bytes());
}

}  // namespace stillcached::clevel
