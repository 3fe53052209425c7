#include "core/index/dash/segment.h"

#include <algorithm>

#include "core/base/check.h"
#include "core/base/cpu.h"

namespace stillcached::dash {
namespace {

/// Counts the set bits of a byte. Baseline x86-64 has no popcount instruction, so std::popcount
/// would be a function call.
unsigned count_slots(unsigned matches) {
  constexpr std::uint64_t kBitsOfNibble = 0x4332322132212110;
  return (kBitsOfNibble >> 4 * (matches & 15) & 15) + (kBitsOfNibble >> 4 * (matches >> 4) & 15);
}

}  // namespace

bool Segment::collect(unsigned depth, std::vector<Reference>& references) const {
  for (unsigned home = 0; home < kHomes; ++home) {
    const BucketHeader before = header(home);
    for (unsigned i = 0; i < kBucketSlots; ++i) {
      const Slot at_home = load({home, i});
      const Slot next = load({home + 1, i});
      if (!at_home.empty() && !at_home.past_home()) references.push_back(at_home.reference());
      if (next.past_home()) references.push_back(next.reference());
    }
    if (before.has_overflow()) {
      for_each_position(kFirstStashBucket, [&](Position at) {
        const Slot slot = load(at);
        if (!slot.empty() && slot.stashed_probe().home == home) {
          references.push_back(slot.reference());
        }
      });
    }
    if (!confirms_miss(home, before, depth)) return false;
  }
  return true;
}

unsigned Segment::key_count(unsigned first_bucket, unsigned end_bucket) const {
  unsigned count = 0;
  for (unsigned bucket = first_bucket; bucket < end_bucket; ++bucket) {
    count += kBucketSlots - count_slots(buckets_[bucket].match(Tag::empty));
  }
  return count;
}

unsigned Segment::stranded_count() const {
  unsigned count = 0;
  for_each_position(kFirstStashBucket, [&](Position at) {
    const Slot slot = load(at);
    if (!slot.empty() && buckets_are_full(slot.stashed_probe().home)) ++count;
  });
  return count;
}

bool Segment::has_free_slot_for(unsigned home) const {
  return !buckets_are_full(home) || stashed_count() < kStashSlots;
}

bool Segment::has_valid_homes() const {
  bool are_valid = true;
  for_each_position(kFirstStashBucket, [&](Position at) {
    if (load(at).stashed_probe().home >= kHomes) are_valid = false;
  });
  return are_valid;
}

bool Segment::try_lock(unsigned home) {
  BucketHeader seen = header(home);
  return !seen.locked() &&
         buckets_[home].header.compare_exchange_strong(seen, seen.with_lock(true));
}

void Segment::lock(unsigned home) {
  // This is over a minute of backoff, after which the lock bit is taken to be damaged. A restart
  // clears it.
  constexpr int kMostPauses = 1'200'000;
  int pauses = 0;
  for (Backoff backoff; !try_lock(home); backoff.pause()) {
    if (++pauses == kMostPauses) die("a lock of the index is stuck, as if its bit had flipped");
  }
}

bool Segment::try_lock_all() {
  if (!try_lock(0)) return false;
  for (unsigned home = 1; home < kHomes; ++home) lock(home);
  return true;
}

void Segment::unlock_all() {
  for (unsigned home = kHomes; home-- > 0;) unlock(home);
}

Placement Segment::insert(Hash hash, Reference reference, Persistence& persistence) {
  const Probe probe = Probe::of(hash);
  const unsigned home = probe.home;
  const Lookahead lookahead = Lookahead::of(hash, header(home).depth());
  const Slot at_home = Slot::in_bucket(probe.fingerprint, false, lookahead, reference);

  std::optional<Position> at = claim_balanced(home, at_home);
  if (!at) {
    if ((home + 1 < kHomes &&
         displace(home + 1, home + 2, at_home.in_other_bucket(), persistence)) ||
        (home > 0 && displace(home, home - 1, at_home, persistence))) {
      return Placement::by_displacement;
    }
    at = claim_in_stash(probe, reference);
    if (!at) return Placement::refused;
  }
  flush(FlushKind::slot, *at, persistence);  // the commit
  persistence.fence();
  return at->in_stash() ? Placement::in_stash : Placement::in_bucket;
}

void Segment::replace(Probe probe, Reference from, Reference to, Persistence& persistence) {
  const Position at = position_of(probe, from);
  store(at, load(at).with_reference(to));
  flush(FlushKind::slot, at, persistence);  // the commit
  persistence.fence();
}

void Segment::erase(Probe probe, Reference reference, Persistence& persistence) {
  const Position at = position_of(probe, reference);
  store(at, Slot());
  if (at.in_stash()) {
    set_header(probe.home,
               header(probe.home).without_stashed(probe.fingerprint, at.stash_bucket()));
  }
  flush(FlushKind::slot, at, persistence);  // the commit
  persistence.fence();
}

unsigned Segment::drain_stash(Persistence& persistence) {
  std::array<Position, kStashSlots> copied{};
  unsigned copied_count = 0;
  for_each_position(kFirstStashBucket, [&](Position from) {
    const Slot slot = load(from);
    if (slot.empty()) return;
    const std::optional<Position> to = claim_balanced(
        slot.stashed_probe().home,
        Slot::in_bucket(slot.fingerprint(), false, Lookahead::spent(), slot.reference()));
    if (!to) return;
    flush(FlushKind::moved_slot, *to, persistence);
    copied[copied_count++] = from;
  });
  if (copied_count == 0) return 0;
  // The copies must be durable before their sources are cleared.
  persistence.fence();

  for (const Position from : std::span(copied).first(copied_count)) {
    const auto [home, fingerprint] = load(from).stashed_probe();
    set_header(home, header(home).without_stashed(fingerprint, from.stash_bucket()).after_move());
    store(from, Slot());
  }
  // The clearing must be durable too. If a crash restored a source after its key was rewritten, the
  // index would hold a stale reference.
  persistence.flush_and_fence(FlushKind::moved_slot, &buckets_[kFirstStashBucket],
                              kStashBuckets * sizeof(Bucket));
  return copied_count;
}

void Segment::rebuild_headers(unsigned depth, bool locked) {
  std::array<BucketHeader, kHomes> headers;
  // For each home, what remains of its header after each stashed key is subtracted, or nothing if
  // the header omits one. This detects a correct header whose overflow fingerprints are merely in
  // another order, which is not rewritten.
  std::array<std::optional<BucketHeader>, kHomes> excess;
  for (unsigned home = 0; home < kHomes; ++home) {
    excess[home] = header(home);
    headers[home] = header(home).reset_to(depth).with_lock(locked);
  }
  for_each_position(kFirstStashBucket, [&](Position at) {
    const Slot slot = load(at);
    if (slot.empty()) return;
    const auto [home, fingerprint] = slot.stashed_probe();
    CHECK(home < kHomes);
    headers[home] = headers[home].with_stashed(fingerprint, at.stash_bucket());
    std::optional<BucketHeader>& rest = excess[home];
    if (rest && !rest->may_have_stashed(fingerprint, at.stash_bucket())) rest.reset();
    if (rest) rest = rest->without_stashed(fingerprint, at.stash_bucket());
  });
  for (unsigned home = 0; home < kHomes; ++home) {
    const BucketHeader bare = headers[home].reset_to(depth).with_lock(locked);
    if (excess[home] != bare) set_header(home, headers[home]);
  }
}

unsigned Segment::remove_duplicates(Persistence& persistence) {
  // A killed process leaves stores that are visible but not durable. The copy that is kept may be
  // one of them.
  persistence.flush_and_fence(FlushKind::moved_slot, this, sizeof(Segment));

  unsigned removed = 0;
  for_each_position(1, [&](Position at) {
    const Slot slot = load(at);
    if (slot.empty() || !(at.in_stash() || slot.past_home())) return;
    const Probe probe =
        at.in_stash() ? slot.stashed_probe() : Probe{at.bucket - 1, slot.fingerprint()};
    CHECK(probe.home < kHomes);
    const auto is_earlier_copy = [&](Position other, Reference reference) {
      return other.bucket < at.bucket && reference == slot.reference();
    };
    if (!search(probe, BucketHeader(), is_earlier_copy)) return;
    store(at, Slot());
    flush(FlushKind::moved_slot, at, persistence);  // or a later crash could restore it
    ++removed;
  });
  if (removed != 0) persistence.fence();
  return removed;
}

bool Segment::buckets_are_full(unsigned home) const {
  CHECK(home < kHomes);
  return (buckets_[home].match(Tag::empty) | buckets_[home + 1].match(Tag::empty)) == 0;
}

unsigned Segment::match_stash(Probe probe, BucketHeader header) const {
  unsigned matches = 0;
  for (unsigned i = 0; i < kStashBuckets; ++i) {
    if (!header.may_have_stashed(probe.fingerprint, i)) continue;
    matches |= buckets_[kFirstStashBucket + i].match(Slot::stash_tag(probe)) << 8 * i;
  }
  return matches;
}

Position Segment::position_of(Probe probe, Reference reference) const {
  Position position{};
  const bool found = search(probe, header(probe.home), [&](Position at, Reference candidate) {
    position = at;
    return candidate == reference;
  });
  CHECK(found);
  return position;
}

void Segment::flush(FlushKind kind, Position at, Persistence& persistence) const {
  persistence.flush(kind, &buckets_[at.bucket].slots[at.slot], sizeof(Slot));
}

std::optional<Position> Segment::claim(unsigned bucket, Slot slot) {
  for (unsigned free = buckets_[bucket].match(Tag::empty); free != 0; free &= free - 1) {
    const unsigned i = std::countr_zero(free);
    Slot empty;
    if (buckets_[bucket].slots[i].compare_exchange_strong(empty, slot)) return Position{bucket, i};
  }
  return std::nullopt;
}

std::optional<Position> Segment::claim_balanced(unsigned home, Slot at_home) {
  CHECK(home < kHomes);
  const bool next_is_emptier = count_slots(buckets_[home + 1].match(Tag::empty)) >
                               count_slots(buckets_[home].match(Tag::empty));
  const Slot first_choice = next_is_emptier ? at_home.in_other_bucket() : at_home;
  if (const auto at = claim(home + (next_is_emptier ? 1 : 0), first_choice)) return at;
  return claim(home + (next_is_emptier ? 0 : 1), first_choice.in_other_bucket());
}

std::optional<Position> Segment::claim_in_stash(Probe probe, Reference reference) {
  const BucketHeader before = header(probe.home);
  for (unsigned i = 0; i < kStashBuckets; ++i) {
    if (buckets_[kFirstStashBucket + i].match(Tag::empty) == 0) continue;
    // The header is updated before the slot, so that once one reader has seen the key, all do.
    set_header(probe.home, before.with_stashed(probe.fingerprint, i));
    if (const auto at = claim(kFirstStashBucket + i, Slot::in_stash(probe, reference))) return at;
    set_header(probe.home, before);
  }
  return std::nullopt;
}

/// Moves a key of bucket `from` to the adjacent bucket `to`, and gives its slot to `newcomer`.
bool Segment::displace(unsigned from, unsigned to, Slot newcomer, Persistence& persistence) {
  // A key can be in either of two adjacent buckets only if its home is the lower one.
  const unsigned home = std::min(from, to);
  if (buckets_[to].match(Tag::empty) == 0 || !try_lock(home)) return false;

  bool displaced = false;
  for (unsigned i = 0; i < kBucketSlots; ++i) {
    const Position source{from, i};
    const Slot slot = load(source);
    if (slot.empty() || slot.past_home() != (from != home)) continue;
    if (const std::optional<Position> copy = claim(to, slot.in_other_bucket())) {
      // The copy is durable before its source is overwritten.
      flush(FlushKind::moved_slot, *copy, persistence);
      persistence.fence();
      set_header(home, header(home).after_move());
      store(source, newcomer);
      flush(FlushKind::slot, source, persistence);  // commits both the move and the insert
      persistence.fence();
      displaced = true;
    }
    break;
  }
  unlock(home);
  return displaced;
}

}  // namespace stillcached::dash
