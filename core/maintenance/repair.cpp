#include "core/maintenance/repair.h"

#include <algorithm>
#include <set>

#include "core/log/segment_reader.h"
#include "core/pool/group_state.h"
#include "core/pool/upgrade.h"
#include "core/recovery/damage.h"
#include "core/recovery/recovery.h"

namespace stillcached {
namespace {

void mend_word(CheckedWord& word, std::uint64_t fallback, std::uint64_t most = UINT64_MAX) {
  const std::optional<std::uint64_t> value = word.try_load();
  if (!value || *value > most) word = fallback;
}

/// Hides all items up to `newest_lost_era`, as flush_all would. This is the first step of a repair,
/// and must be durable before any evidence of the damage is removed.
void flush_all_up_to(const Pool& pool, Era newest_lost_era) {
  PoolRoot& root = pool.root();
  mend_word(root.era_ceiling, guess_ceiling(pool), kEraLimit / 2 - 1);
  root.first_compact_era = CasIds::first_compact_era_of(root);
  const Era flush_all_era = newest_lost_era == Damage::kNothingLost
                                ? 0
                                : std::min<Era>(newest_lost_era + 1, root.era_ceiling);
  root.flush_all_era = std::max(root.flush_all_era.try_load().value_or(0), flush_all_era);
  pool.make_root_durable();
}

void mend_root(const Pool& pool) {
  PoolRoot& root = pool.root();
  mend_word(root.rebuilt_era, root.era_ceiling);
  mend_word(root.allowed_extents, pool.extent_count(), pool.extent_count());
  for (CheckedWord* word : {&root.flush_all_deadline, &root.last_time, &root.clock_lead}) {
    mend_word(*word, 0);
  }
  root.lost_era = Damage::kNothingLost;
  for (PrefixRuleList& rules : root.prefix_rules) {
    for (PrefixRule& rule : rules) {
      if (!rule.is_intact()) rule.era_and_length = 0;
    }
  }
}

/// An extent whose owner is lost becomes free if it certainly belongs to the pool. If it might be
/// libpmemobj's space, it becomes absent.
void mend_owners(const Pool& pool) {
  std::vector<ExtentId> lost;
  std::size_t absent = 0;
  std::set<Era> opened_eras;
  for (ExtentId extent = pool.first_extent(); extent < pool.table_rows(); ++extent) {
    const std::optional<ExtentOwner> owner = sound_owner(pool, extent);
    if (!owner || (owner->is_segment() && !opened_eras.insert(owner->name).second)) {
      lost.push_back(extent);
    } else if (owner->use == ExtentUse::absent) {
      ++absent;
    }
  }
  const bool are_ours = absent + pool.extent_count() >= pool.table_rows() - pool.first_extent();
  for (const ExtentId extent : lost) {
    pool.entry(extent).clear();
    pool.set_owner(extent, {.use = are_ours ? ExtentUse::free : ExtentUse::absent});
  }
}

/// Covers a gap with void records, so that it no longer reads as damage.
void fill_gap(const Pool& pool, ExtentId extent, Stretch gap) {
  constexpr std::size_t kMostBytes = 1024;
  const std::uint32_t salt = salt_of(pool, pool.owner(extent).name) ^ Record::kVoidSalt;
  while (gap.from < gap.to) {
    const std::size_t left = gap.to - gap.from;
    const std::size_t bytes = left < kMostBytes + Record::kLeastBytes ? left : kMostBytes;
    const RecordFields fields = {.key = "-", .value_bytes = bytes - sizeof(RecordHeader) - 1};
    std::byte* start = pool.at(pool.start_of(extent) + gap.from);
    std::ranges::fill_n(write_fields(start, fields, 0), static_cast<int>(fields.value_bytes), 0);
    write_checksum(start, Record(start).unsalted_checksum() ^ salt);
    gap.from += bytes;
  }
}

void mend_segment(const Pool& pool, ExtentId extent) {
  const std::optional<std::size_t> sound_bytes = sound_length(pool, extent);
  std::size_t length = sound_bytes.value_or(pool.extent_bytes());
  SegmentReader reader(pool, extent, {0, length}, SegmentReader::BadBytes::damage);
  reader.skip_to_end();
  for (const Stretch& gap : reader.gaps()) {
    // A gap at the end is cut off instead of filled. In the image of a truncated file, filling it
    // would take DRAM.
    if (gap.to == length) {
      length = gap.from;
    } else {
      fill_gap(pool, extent, gap);
    }
  }
  if (!reader.gaps().empty())
    pool.make_durable(FlushKind::record, pool.bytes_of(extent).first(length));

  ExtentEntry& entry = pool.entry(extent);
  const Era ceiling = pool.root().era_ceiling;
  mend_word(entry.newest_era, reader.newest_era());
  mend_word(entry.cleaning_word, 0);
  mend_word(entry.sealed_era, ceiling);
  if (length == sound_bytes) return;
  entry.sealed_era = ceiling;
  entry.synced_bytes = length;
  entry.committed_bytes = length;
}

/// If the index can still be opened, voids the items that it lacks; see void_unindexed_items.
void heed_surviving_index(const Pool& pool, const Reporter& report) {
  const StartPlan plan = plan_for_own_index(pool);
  if (plan.index_start == IndexStart::empty) return;
  const StoppedClock clock = clock_at_last_run(pool);
  Catalog catalog(pool, clock, {});
  try {
    reopen_index(catalog, plan);
  } catch (const IndexDamage&) {
    return;  // No request can have been served from an index that fails to open.
  }
  void_unindexed_items(catalog, report);
}

}  // namespace

Era guess_ceiling(const Pool& pool) {
  // The margin is large, since each second with requests starts an era, and so does each flush_all
  // or flush_prefix.
  constexpr Era kMargin = Era{1} << 28;
  Era newest = 0;
  const auto note = [&newest](Era era) { newest = std::max(newest, era % (kEraLimit / 4)); };
  note(pool.root().flush_all_era.try_load().value_or(0));
  for (ExtentId extent = pool.first_extent(); extent < pool.table_rows(); ++extent) {
    note(pool.entry(extent).newest_era.try_load().value_or(0));
    note(pool.entry(extent).sealed_era.try_load().value_or(0));
    const std::optional<ExtentOwner> owner = sound_owner(pool, extent);
    if (owner && owner->is_segment()) note(owner->name);
  }
  return newest + kMargin;
}

StoppedClock clock_at_last_run(const Pool& pool) {
  return StoppedClock(PoolClock::last_recorded(pool).system_time);
}

Era repair_log(const Pool& pool, OlderItems older, const Reporter& report) {
  std::vector<Damage> found = find_metadata_damage(pool);
  const bool has_sound_metadata = found.empty();
  std::ranges::move(find_log_damage(pool, report), std::back_inserter(found));
  Era newest_lost_era = Damage::kNothingLost;
  for (const Damage& damage : found) {
    newest_lost_era = std::max(newest_lost_era, damage.newest_lost_era);
  }

  note_lost_items(pool.root(), pool, /*loses_all=*/false);
  flush_all_up_to(pool, older == OlderItems::drop ? newest_lost_era : Damage::kNothingLost);
  upgrade_format(pool);
  if (older == OlderItems::drop && has_sound_metadata) heed_surviving_index(pool, report);
  pool.set_index_state(IndexState::absent);
  mend_owners(pool);
  for (PageTable& table : PageTable::all_in(pool)) {
    if (!table.is_committed() || !table.is_sound()) table.remove();
  }
  for (const ExtentId extent : pool.segments()) mend_segment(pool, extent);
  mend_root(pool);
  pool.make_durable(FlushKind::root, pool.metadata());
  return newest_lost_era;
}

}  // namespace stillcached
