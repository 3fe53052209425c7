#include "core/recovery/recovery.h"

#include <algorithm>
#include <chrono>

#include <fmt/core.h>

#include "core/base/share_out.h"
#include "core/catalog/segment_walk.h"
#include "core/pool/sync_in_steps.h"
#include "core/pool/upgrade.h"
#include "core/recovery/index_digest.h"
#include "core/recovery/rebuild.h"
#include "core/recovery/saved_usage.h"

namespace stillcached {
namespace {

using BadBytes = SegmentReader::BadBytes;

/// Whether the write that appended `walked` got as far as the index.
bool is_reflected(Catalog& catalog, const WalkedRecord& walked) {
  if (walked.record.kind() != RecordKind::tombstone) {
    return catalog.index().holds(walked.index_hash, walked.reference);
  }
  const Reference item = catalog.find_item(walked.key);
  return item == kNoReference ||
         catalog.segments().record(item).sequence() > walked.record.sequence();
}

/// Seals a segment at the offset where `reader`, which has read the segment's tail, stopped.
void seal_after(const SegmentReader& reader, Catalog& catalog, ExtentId extent) {
  ExtentEntry& entry = catalog.pool().entry(extent);
  entry.newest_era = std::max<Era>(entry.newest_era, reader.newest_era());
  entry.committed_bytes = reader.offset();
  if (!catalog.segments().syncs().is_needed()) entry.synced_bytes = reader.offset();
  if (entry.sealed_era == 0) entry.sealed_era = catalog.log().eras().current();
  catalog.pool().flush_row(extent);
}

/// A write that did not reach the index was never acknowledged, and readers will see the older
/// value. Its record is voided, so that a later rebuild gives the same result.
void void_unacknowledged_writes(Catalog& catalog) {
  const Pool& pool = catalog.pool();
  EpochParticipant participant(catalog.epochs());
  for (const ExtentId extent : catalog.segments().list()) {
    if (pool.entry(extent).sealed_era != 0) continue;
    const std::size_t length = pool.entry(extent).committed_bytes;
    SegmentReader reader(pool, extent, {length, pool.extent_bytes()}, BadBytes::torn_tail);
    walk_segment(catalog, participant, reader, [&](const WalkedRecord& walked) {
      if (!is_reflected(catalog, walked)) catalog.segments().make_void(walked.reference);
    });
    // The process may have been killed before it flushed the cache lines of the last record.
    pool.persistence().flush_and_fence(FlushKind::record, pool.at(pool.start_of(extent) + length),
                                       reader.offset() - length);
    seal_after(reader, catalog, extent);
  }
}

/// Rewrites a byte of each page, so that the next sync writes them all. After a failed sync, the
/// kernel regards pages as clean that never reached the disk.
void make_dirty(std::span<std::byte> pages) {
  for (std::size_t offset = 0; offset < pages.size(); offset += kSmallPageBytes) {
    volatile std::byte& byte = pages[offset];
    byte = std::byte{byte};
  }
}

void sync_whole_pool(const Pool& pool, const Reporter& report) {
  // Each step empties the disk's write cache even if there is nothing to write, so the steps are
  // large.
  constexpr std::size_t kStepBytes = std::size_t{256} << 20;
  const std::span<std::byte> mapping = pool.memory().mapping;
  sync_in_steps(
      mapping, {mapping}, kStepBytes, report, "syncing the pool",
      [&](std::span<std::byte> part) { pool.persistence().sync(part.data(), part.size()); });
}

/// Makes durable what earlier processes left in the pool, where this process would otherwise
/// wrongly assume that it is durable already.
void make_inheritance_durable(const Pool& pool, const Reporter& report) {
  if (pool.root().continuity_token == kTokenAfterFailedSync) {
    make_dirty(pool.metadata());
    const std::vector<ExtentId> segments = pool.segments();
    Progress progress(report, "reading the log after a failed sync", segments.size());
    for (const ExtentId extent : segments) {
      make_dirty(pool.bytes_of(extent).first(pool.entry(extent).committed_bytes));
      progress.step();
    }
  }
  // A copied pool may not have reached the disk yet, whatever its synced lengths say.
  if (!pool.is_continuous()) sync_whole_pool(pool, report);
  // A killed process may have changed a row of the extent table without making it durable.
  pool.make_durable(FlushKind::extent_table, pool.metadata());
  // Or a row of a page table, whose dropped values this process is about to report as gone.
  for (const ExtentId extent : pool.extents_in(ExtentUse::page_table)) {
    if (pool.root().continuity_token == kTokenAfterFailedSync) make_dirty(pool.bytes_of(extent));
    pool.make_durable(FlushKind::root, pool.bytes_of(extent));
  }
}

/// The metadata is synced every second, so it must not stay in the large folios that a copy or a
/// backup may have left in the page cache. Requires that it has just been synced.
void split_metadata_folios(const Pool& pool) {
  const std::span<std::byte> metadata = pool.metadata();
  for (std::size_t offset = 0; offset < metadata.size(); offset += kSmallPageBytes) {
    pool.page_cache().split_folio(&metadata[offset]);
  }
}

/// Finds the end of each segment when there is no index to consult: it is the first bad record past
/// the synced length. The records that are kept are made durable, since they are about to be
/// served.
void cut_torn_tails(Catalog& catalog) {
  const Pool& pool = catalog.pool();
  LogSync& syncs = catalog.segments().syncs();
  for (const ExtentId extent : catalog.segments().list()) {
    const ExtentEntry& entry = pool.entry(extent);
    const std::size_t length = entry.synced_bytes;
    const std::size_t end = entry.sealed_era != 0 ? entry.committed_bytes : pool.extent_bytes();
    SegmentReader reader(pool, extent, {length, end}, BadBytes::torn_tail);
    reader.skip_to_end();
    // Flush the cache lines of the whole segment, since a killed process may have voided a record
    // anywhere in it without flushing that line.
    const std::span<std::byte> records = pool.bytes_of(extent).first(reader.offset());
    pool.persistence().flush_and_fence(FlushKind::record, records.data(), records.size());
    seal_after(reader, catalog, extent);
  }
  syncs.note_metadata_change();
  syncs.run();
}

StartKind rebuild(Catalog& catalog, const StartPlan& plan, std::string_view reason,
                  const Reporter& report) {
  const auto began = std::chrono::steady_clock::now();
  const Pool& pool = catalog.pool();
  const bool is_empty = catalog.segments().list().empty();
  if (report && !is_empty) report(fmt::format("rebuilding the index from the log: {}", reason));
  pool.root().rebuilt_era = catalog.log().eras().current();
  pool.set_index_state(IndexState::absent);
  cut_torn_tails(catalog);
  const StartKind kind = rebuild_index(catalog, plan.engine, plan.thread_count, report);
  pool.root().engine = engine_word(plan.engine);
  if (is_empty) return StartKind::empty;
  const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - began;
  if (report) report(fmt::format("rebuilt the index in {:.2f} s", taken.count()));
  return kind;
}

}  // namespace

void set_index_in_use(const Pool& pool) {
  pool.root().continuity_token = pool.memory().continuity_token;
  pool.set_index_state(IndexState::in_use);
}

void reopen_index(Catalog& catalog, const StartPlan& plan) {
  // The disk must record that the index is in use before any page of the index can change.
  set_index_in_use(catalog.pool());
  catalog.open_index(plan.own_engine, plan.index_start);
  void_unacknowledged_writes(catalog);
}

StartKind recover(Catalog& catalog, const StartPlan& plan, const Reporter& report) {
  make_inheritance_durable(catalog.pool(), report);
  upgrade_format(catalog.pool());
  split_metadata_folios(catalog.pool());
  if (plan.index_start == IndexStart::empty) {
    return rebuild(catalog, plan, plan.why_rebuild, report);
  }
  if (plan.index_start == IndexStart::after_clean_stop) restore_usage(catalog, plan.era_ceiling);
  try {
    reopen_index(catalog, plan);
  } catch (const IndexDamage&) {
    catalog.pool().set_index_state(IndexState::absent);
    require_sound_log(catalog.pool(), report, plan.thread_count);
    return rebuild(catalog, plan, kIndexIsDamaged, report);
  }
  if (plan.engine != plan.own_engine) {
    void_unindexed_items(catalog, report, plan.thread_count);
    return rebuild(catalog, plan, plan.why_rebuild, report);
  }
  return plan.index_start == IndexStart::after_crash ? StartKind::after_crash
                                                     : StartKind::after_clean_stop;
}

void rebuild_damaged_index(Catalog& catalog, const StartPlan& plan, const Reporter& report) {
  catalog.log().seal();
  void_unindexed_items(catalog, report, plan.thread_count);
  catalog.pool().set_index_state(IndexState::absent);
  require_sound_log(catalog.pool(), report, plan.thread_count);
  rebuild(catalog, plan, "its index was found damaged", report);
}

void void_unindexed_items(Catalog& catalog, const Reporter& report, std::size_t thread_count) {
  // Whatever removed a key, such as a tombstone, must be durable before the key's items are voided.
  catalog.segments().syncs().run();
  const auto is_absent = [&](const Key& key) {
    try {
      return catalog.find_item(key) == kNoReference;
    } catch (const IndexDamage&) {
      return false;
    }
  };
  const std::vector<ExtentId> extents = catalog.segments().list();
  Progress progress(report, "comparing the log with the old index", extents.size());
  share_out(extents.size(), log_reading_threads(catalog.pool(), thread_count),
            [&](std::size_t number) {
              EpochParticipant participant(catalog.epochs());
              SegmentReader reader(catalog.pool(), extents[number]);
              walk_segment(catalog, participant, reader, [&](const WalkedRecord& walked) {
                if (walked.record.is_item() && is_absent(walked.key)) {
                  catalog.segments().make_void(walked.reference);
                }
              });
              progress.step();
              return true;
            });
  catalog.pool().sync_all();
}

void close_cleanly(Catalog& catalog) {
  const Pool& pool = catalog.pool();
  catalog.log().seal();
  catalog.segments().syncs().run();
  // The engines change some words without a cache-line flush. Flush them, or a power cut could make
  // the index differ from its digest.
  for (const ExtentId extent : digested_extents(pool)) {
    pool.persistence().flush(FlushKind::index_structure, pool.bytes_of(extent).data(),
                             pool.extent_bytes());
  }
  const std::span<const std::byte> index_part = pool.root().index_part();
  pool.persistence().flush_and_fence(FlushKind::root, index_part.data(), index_part.size());
  pool.root().index_digest = index_digest(pool);
  catalog.log().eras().lower_ceiling();
  save_usage(catalog);
  pool.sync_all();
  pool.set_index_state(IndexState::closed);
}

}  // namespace stillcached
