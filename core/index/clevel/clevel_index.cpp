#include "core/index/clevel/clevel_index.h"

#include <algorithm>
#include <array>

#include "core/base/check.h"
#include "core/index/clevel/audit.h"

namespace stillcached {

using namespace clevel;

namespace {

/// An insert that finds this many of its four buckets full asks for a level. Whatever the size of
/// the index, that first happens a few per cent of load before an insert finds all four full.
constexpr int kFullBucketsToGrow = 3;

/// During a rehash, a writer must help if even its least loaded bucket holds this many entries. The
/// upper two levels then have little more room than the draining level's entries need.
constexpr int kLoadToHelpRehash = 5;

struct Choice {
  Bucket* bucket;  ///< null if all are full
  int load;
  int full_buckets;
};

/// Breaks ties the same way every time, which spreads entries more evenly than a random choice.
/// Ties go to the lower level, since full buckets in the upper one would stay full after the next
/// resize.
Choice least_loaded(const std::array<Bucket*, 4>& buckets) {
  // A minimum over load and index together compiles without branches, which would be unpredictable.
  int best = kSlotsPerBucket * 4;
  int full_buckets = 0;
  for (int index = 0; index < 4; ++index) {
    const int load = buckets[index]->live().size();
    full_buckets += load / kSlotsPerBucket;
    best = std::min(best, load * 4 + index);
  }
  return {full_buckets == 4 ? nullptr : buckets[best % 4], best / 4, full_buckets};
}

/// Returns an empty slot, or else a reserved one. That is how reservations left by a crash are
/// reclaimed.
Sighting free_slot(Bucket& bucket) {
  const SlotSet vacant = bucket.vacant();
  for (const int position : vacant.empty() ? bucket.live().others() : vacant) {
    Slot& slot = bucket.slots[position];
    if (const Entry entry = slot; !entry.is_live()) return {&slot, entry};
  }
  return {};
}

void cancel_reservations(Level level, Hash hash, Entry reservation) {
  while (const Sighting reserved = level.locate(hash, reservation)) {
    swap_if(*reserved.slot, reserved.entry, Entry());
  }
}

Sighting locate(const LevelList& levels, Context context, Hash hash, Entry wanted) {
  for (LevelNumber number = context.bottom; number <= context.top; ++number) {
    if (const Sighting found = levels[number].locate(hash, wanted)) return found;
  }
  return {};
}

}  // namespace

ClevelIndex::ClevelIndex(const IndexContext& environment, IndexStart start)
    : levels_(environment, start),
      persistence_(environment.persistence),
      hasher_(environment.hasher),
      crash_flush_(environment, levels_, start),
      builder_(environment, levels_, counters_),
      drain_(environment, levels_, counters_) {}

bool ClevelIndex::insert(Hash hash, Reference reference) {
  while (true) {
    const Context context = levels_.context();
    const Choice choice = least_loaded(levels_.open_buckets(context, hash));
    if (choice.full_buckets >= kFullBucketsToGrow) builder_.request(context);
    if (choice.bucket == nullptr) return false;
    if (context.is_resizing() && choice.load >= kLoadToHelpRehash && excused_hash_ != hash &&
        drain_.has_work(context)) {
      counters_.deferred_inserts.add();
      return false;
    }

    const Sighting target = free_slot(*choice.bucket);
    if (!target || !swap_if(*target.slot, target.entry, Entry::live(hash, reference))) continue;
    if (target.entry.is_tentative()) counters_.overwritten_reservations.add();
    persistence_.flush_and_fence(FlushKind::slot, target.slot, sizeof(Slot));
    return true;
  }
}

void ClevelIndex::replace(Hash hash, Reference present, Reference next) {
  overwrite(hash, Entry::live(hash, present), Entry::live(hash, next));
}

void ClevelIndex::erase(Hash hash, Reference present) {
  overwrite(hash, Entry::live(hash, present), Entry());
}

void ClevelIndex::overwrite(Hash hash, Entry present, Entry next) {
  while (true) {
    const Context context = levels_.context();
    const Sighting found = context.is_resizing() ? locate_amid_moves(context, hash, present)
                                                 : locate(levels_, context, hash, present);
    // A new level could hold a copy that the search did not cover.
    if (levels_.context().top == context.top) {
      CHECK(found);
      if (swap_if(*found.slot, found.entry, next)) {
        persistence_.flush_and_fence(FlushKind::slot, found.slot, sizeof(Slot));
        return;
      }
    }
    counters_.repeated_writes.add();
  }
}

/// The writer's side of the protocol in move_batch.h. Returns the slot to write to, having made
/// sure that no other holds `present`, now or after a crash.
Sighting ClevelIndex::locate_amid_moves(Context context, Hash hash, Entry present) {
  const Level draining = levels_[context.bottom];
  const Context above{context.bottom + 1, context.top};

  const Sighting source = draining.locate(hash, present);
  if (source) {
    for (LevelNumber number = above.bottom; number <= above.top; ++number) {
      cancel_reservations(levels_[number], hash, present.as_tentative());
    }
  }
  const Sighting copy = locate(levels_, above, hash, present);
  if (!copy) return source;

  if (source) {
    // The mover may not have made the copy durable yet.
    persistence_.flush_and_fence(FlushKind::moved_slot, copy.slot, sizeof(Slot));
    *source.slot = Entry();
    counters_.helped_moves.add();
  }
  // Whichever thread cleared the source, make that durable. Otherwise a crash could restore the
  // source after the copy has changed.
  for (const Bucket* bucket : draining.candidates(hash)) {
    persistence_.flush(FlushKind::moved_slot, bucket, sizeof(Bucket));
  }
  persistence_.fence();
  return copy;
}

ResizeOutcome ClevelIndex::resize_step() {
  const Context context = levels_.context();
  // A new level comes first, since inserts are about to need it.
  const ResizeOutcome growth = builder_.step(context);
  if (growth == ResizeOutcome::progressed) return growth;
  if (crash_flush_.is_pending()) {
    crash_flush_.step();
    return ResizeOutcome::progressed;
  }
  if (!context.is_resizing()) return growth;

  const Drain::Outcome drained = drain_.step(context, counters_.moved_in_background);
  if (drained == Drain::Outcome::progressed) return ResizeOutcome::progressed;
  if (drained == Drain::Outcome::waiting) return ResizeOutcome::waiting;
  if (growth != ResizeOutcome::idle) return growth;
  return builder_.request(context) ? ResizeOutcome::progressed : ResizeOutcome::impossible;
}

ResizeOutcome ClevelIndex::make_room(Hash hash) {
  const Context context = levels_.context();
  if (least_loaded(levels_.open_buckets(context, hash)).bucket == nullptr) {
    return builder_.request(context) ? builder_.step(context) : ResizeOutcome::impossible;
  }
  if (!context.is_resizing()) return ResizeOutcome::idle;

  drain_.step(context, counters_.moved_by_writers);
  excused_hash_ = hash;
  return ResizeOutcome::progressed;
}

std::optional<ScanCursor> ClevelIndex::collect(ScanCursor cursor,
                                               std::vector<Reference>& references) const {
  const clevel::Context context = levels_.context();
  const clevel::BucketPosition start = std::max(cursor, clevel::start_of(context.bottom));
  if (start >= clevel::end_of(context.top)) return std::nullopt;

  const clevel::LevelNumber number = clevel::level_of(start);
  const clevel::Level level = levels_[number];
  const clevel::BucketPosition end = std::min(start + kBucketsPerScan, clevel::end_of(number));
  if (crash_flush_.is_pending()) {
    crash_flush_.flush_run(level.bucket(start - clevel::start_of(number)), end - start);
  }
  for (clevel::BucketPosition position = start; position < end; ++position) {
    for (const clevel::Slot& slot : level.bucket(position - clevel::start_of(number)).slots) {
      if (const clevel::Entry entry = slot; entry.is_live())
        references.push_back(entry.reference());
    }
  }
  if (end == clevel::end_of(levels_.context().top)) return std::nullopt;
  return end;
}

IndexAudit ClevelIndex::self_check() const { return audit(levels_, hasher_); }

std::uint64_t ClevelIndex::capacity_slots() const {
  return levels_.context().total_buckets() * kSlotsPerBucket;
}

IndexStats ClevelIndex::stats() const {
  const Context context = levels_.context();
  return {.capacity_slots = capacity_slots(),
          .resizes = counters_.levels_dropped.value(),
          .slots_moved_in_background = counters_.moved_in_background.value(),
          .slots_moved_by_writers = counters_.moved_by_writers.value(),
          .resizing = context.is_resizing() || builder_.is_requested(context),
          .resize_progress = drain_.share_emptied(context),
          .details = {{"levels", context.top - context.bottom + 1},
                      {"levels_added", counters_.levels_added.value()},
                      {"rival_levels", counters_.rival_levels.value()},
                      {"resumed_rehashes", counters_.resumed_rehashes.value()},
                      {"rehash_passes", counters_.rehash_passes.value()},
                      {"cancelled_moves", counters_.cancelled_moves.value()},
                      {"helped_moves", counters_.helped_moves.value()},
                      {"adopted_copies", counters_.adopted_copies.value()},
                      {"moves_without_room", counters_.moves_without_room.value()},
                      {"overwritten_reservations", counters_.overwritten_reservations.value()},
                      {"deferred_inserts", counters_.deferred_inserts.value()},
                      {"repeated_searches", counters_.repeated_searches.value()},
                      {"repeated_writes", counters_.repeated_writes.value()}}};
}

}  // namespace stillcached
