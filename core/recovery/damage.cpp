#include "core/recovery/damage.h"

#include <algorithm>

#include <fmt/core.h>

#include "core/base/share_out.h"
#include "core/log/segment_reader.h"
#include "core/pool/group_state.h"
#include "core/pool/upgrade.h"
#include "core/tier/page_table.h"

namespace stillcached {
namespace {

void examine_root(const Pool& pool, std::vector<Damage>& found) {
  const PoolRoot& root = pool.root();
  const auto require = [&](bool holds, std::string_view part, Era newest_lost_era) {
    if (!holds) found.push_back({fmt::format("the root's {} is damaged", part), newest_lost_era});
  };
  constexpr Era kNothing = Damage::kNothingLost;
  require(has_sound_identities(pool), "identity", kNothing);
  require(root.era_ceiling.try_load().value_or(kEraLimit) < kEraLimit / 2 &&
              root.rebuilt_era.try_load(),
          "era", kNothing);
  require(root.first_compact_era.try_load() || root.first_compact_era.is_blank(),
          "start of compact CAS ids", kNothing);
  require(root.allowed_extents.try_load().value_or(SIZE_MAX) <= pool.extent_count(), "limit",
          kNothing);
  require(root.last_time.try_load() && root.clock_lead.try_load(), "time", kNothing);
  require(load_group_state(root).has_value(), "place in its group", kNothing);
  require(root.lost_era.try_load().has_value(), "note of lost records", Damage::kAnyEra);
  require(root.flush_all_era.try_load() && root.flush_all_deadline.try_load(), "rule of flush_all",
          Damage::kAnyEra);
  const auto is_intact = [](const PrefixRuleList& rules) {
    return std::ranges::all_of(rules, &PrefixRule::is_intact);
  };
  require(std::ranges::all_of(root.prefix_rules, is_intact), "list of flushed prefixes",
          Damage::kAnyEra);
}

/// An upper bound on the eras of a segment's records, from whatever is intact in its row.
Era newest_era_in(const ExtentEntry& entry) {
  const Era sealed_era = entry.sealed_era.try_load().value_or(0);
  return entry.newest_era.try_load().value_or(sealed_era != 0 ? sealed_era : Damage::kAnyEra);
}

bool has_sound_lengths(const Pool& pool, ExtentId extent) {
  const ExtentEntry& entry = pool.entry(extent);
  return sound_length(pool, extent) && entry.newest_era.try_load() && entry.sealed_era.try_load() &&
         entry.cleaning_word.try_load();
}

void examine_table(const Pool& pool, std::vector<Damage>& found) {
  std::size_t usable = 0;
  std::vector<ExtentId> lost_rows;
  std::vector<Era> opened_eras;
  for (ExtentId extent = pool.first_extent(); extent < pool.table_rows(); ++extent) {
    const std::optional<ExtentOwner> owner = sound_owner(pool, extent);
    if (!owner) {
      lost_rows.push_back(extent);
      continue;
    }
    if (owner->use != ExtentUse::absent) ++usable;
    if (!owner->is_segment()) continue;
    opened_eras.push_back(owner->name);
    if (has_sound_lengths(pool, extent)) continue;
    found.push_back(
        {fmt::format("the lengths of the segment in extent {} are damaged", extent),
         sound_length(pool, extent) ? Damage::kNothingLost : newest_era_in(pool.entry(extent))});
  }
  if (!lost_rows.empty()) {
    Era newest = Damage::kNothingLost;
    for (const ExtentId row : lost_rows) newest = std::max(newest, newest_era_in(pool.entry(row)));
    found.push_back({fmt::format("the extent table has lost the owners of {} extents, from {} on",
                                 lost_rows.size(), lost_rows.front()),
                     newest});
  }
  std::ranges::sort(opened_eras);
  if (usable > pool.extent_count() ||
      std::ranges::adjacent_find(opened_eras) != opened_eras.end()) {
    found.push_back({"the rows of the extent table contradict each other", Damage::kAnyEra});
  }
}

std::optional<Damage> examine_segment(const Pool& pool, ExtentId extent) {
  SegmentReader reader(pool, extent, {0, sound_length(pool, extent).value_or(0)},
                       SegmentReader::BadBytes::damage);
  reader.skip_to_end();
  if (reader.gaps().empty()) return std::nullopt;
  std::size_t bytes = 0;
  for (const Stretch& gap : reader.gaps()) bytes += gap.to - gap.from;
  return Damage{fmt::format("the log is damaged: {} bytes of extent {}, from byte {} of the file",
                            bytes, extent, pool.start_of(extent) + reader.gaps().front().from),
                newest_era_in(pool.entry(extent))};
}

}  // namespace

std::optional<ExtentOwner> sound_owner(const Pool& pool, ExtentId extent) {
  const std::optional<std::uint64_t> word = pool.entry(extent).owner.try_load();
  if (!word) return std::nullopt;
  const ExtentOwner owner = ExtentOwner::unpack(*word);
  const Era ceiling = pool.root().era_ceiling.try_load().value_or(kEraLimit);
  const bool can_be = owner.use <= ExtentUse::page_table &&
                      (!owner.is_segment() || (owner.name > 0 && owner.name < ceiling));
  return can_be ? std::optional(owner) : std::nullopt;
}

std::optional<std::size_t> sound_length(const Pool& pool, ExtentId extent) {
  const ExtentEntry& entry = pool.entry(extent);
  const std::uint64_t committed_bytes = entry.committed_bytes.try_load().value_or(SIZE_MAX);
  const std::uint64_t synced_bytes = entry.synced_bytes.try_load().value_or(SIZE_MAX);
  if (committed_bytes > pool.extent_bytes() || synced_bytes > committed_bytes ||
      (committed_bytes | synced_bytes) % kRecordAlignment != 0) {
    return std::nullopt;
  }
  // The death of a process alone tears no record, so a continuous pool is intact up to its
  // committed length.
  return pool.is_continuous() ? committed_bytes : synced_bytes;
}

std::vector<Damage> find_metadata_damage(const Pool& pool) {
  std::vector<Damage> found;
  examine_root(pool, found);
  examine_table(pool, found);
  for (const PageTable& table : PageTable::all_in(pool)) {
    // Without the table, its stubs are dropped ones, and still hide the older records of their
    // keys.
    if (table.is_committed() && !table.is_sound())
      found.push_back({"the table of a file of its tier is damaged", Damage::kNothingLost});
  }
  return found;
}

std::vector<Damage> find_log_damage(const Pool& pool, const Reporter& report,
                                    std::size_t thread_count) {
  const Era lost_era = pool.root().lost_era.try_load().value_or(Damage::kNothingLost);
  bool may_hold_what_was_hidden = false;
  std::vector<ExtentId> extents;
  for (ExtentId extent = pool.first_extent(); extent < pool.table_rows(); ++extent) {
    const std::optional<ExtentOwner> owner = sound_owner(pool, extent);
    if (!owner || !owner->is_segment()) continue;
    may_hold_what_was_hidden |= owner->use == ExtentUse::segment && owner->name <= lost_era;
    extents.push_back(extent);
  }
  Progress progress(report, "checking the log", extents.size());
  std::vector<std::optional<Damage>> verdicts(extents.size());
  share_out(extents.size(), log_reading_threads(pool, thread_count), [&](std::size_t number) {
    verdicts[number] = examine_segment(pool, extents[number]);
    progress.step();
    return true;
  });
  std::vector<Damage> found;
  for (std::optional<Damage>& damage : verdicts) {
    if (damage) found.push_back(*std::move(damage));
  }
  if (may_hold_what_was_hidden) {
    found.push_back({"the log has lost records in a damaged segment that was cleaned", lost_era});
  }
  return found;
}

}  // namespace stillcached
