#include "core/log/recovery/recovery.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>

#include "core/catalog/segment_walk.h"
#include "core/log/recovery/rebuild.h"

namespace stillcached {
namespace {

/// The root names the engine by the bytes of its name.
std::uint64_t engine_word(std::string_view name) {
  std::uint64_t word = 0;
  CHECK(name.size() <= sizeof(word));
  std::memcpy(&word, name.data(), name.size());
  return word;
}

std::string_view engine_of(const PoolRoot& root) {
  const auto* found = std::ranges::find(Index::kNames, root.engine.load(), engine_word);
  return found != Index::kNames.end() ? *found : Index::kNames.front();
}

void set_index_state(const Pool& pool, IndexState state) {
  pool.root().index_state = state;
  pool.make_root_durable();
}

/// Whether the write that appended `walked` got as far as the index.
bool is_reflected(Catalog& catalog, const WalkedRecord& walked) {
  if (walked.record.kind() != RecordKind::tombstone) {
    return catalog.index().holds(walked.index_hash, walked.reference);
  }
  const Reference item = catalog.find_item(walked.key);
  return item == kNoReference ||
         catalog.segments().record(item).sequence() > walked.record.sequence();
}

/// A write that did not reach the index was never acknowledged, and readers will now see the older
/// value. Its record is voided, so that a later rebuild agrees with them.
void settle_open_segments(Catalog& catalog) {
  EpochParticipant participant(catalog.epochs);
  Segments& segments = catalog.segments();
  for (const ExtentId extent : segments.list()) {
    ExtentEntry& entry = catalog.pool.entry(extent);
    if (entry.sealed_era != 0) continue;
    SegmentReader reader(segments, extent, SegmentReader::Range::past_the_mark);
    walk_segment(catalog, participant, reader, [&](const WalkedRecord& walked) {
      if (!is_reflected(catalog, walked)) segments.make_void(walked.reference);
    });
    entry.committed_bytes = reader.offset();
    segments.seal(extent);
  }
}

/// An item that the cleaner evicted stays in the log until its segment retires, and only the index
/// knows that it is gone. So before an index that survived is dropped, the log is told.
void void_what_the_cleaner_removed(Catalog& catalog) {
  EpochParticipant participant(catalog.epochs);
  Segments& segments = catalog.segments();
  for (const ExtentId extent : segments.list()) {
    if (catalog.pool.entry(extent).cleaning == 0) continue;
    segments.sync();
    SegmentReader reader(segments, extent);
    walk_segment(catalog, participant, reader, [&](const WalkedRecord& walked) {
      if (walked.record.is_item() && !is_reflected(catalog, walked)) {
        segments.make_void(walked.reference);
      }
    });
    catalog.pool.persistence().sync(catalog.pool.at(catalog.pool.start_of(extent)),
                                    reader.offset());
  }
}

bool try_reopen_index(Catalog& catalog, std::string_view engine, IndexStart start) {
  // The disk learns that the index is in use before any of its pages can change.
  catalog.pool.root().continuity_token = catalog.pool.memory().continuity_token;
  set_index_state(catalog.pool, IndexState::in_use);
  try {
    catalog.open_index(engine, start);
  } catch (const std::runtime_error&) {
    return false;  // The index is damaged, and the log can replace it.
  }
  settle_open_segments(catalog);
  return true;
}

}  // namespace

StartKind recover(Catalog& catalog, std::optional<std::string_view> wanted_engine) {
  const Pool& pool = catalog.pool;
  PoolRoot& root = pool.root();
  // A killed process may have stored a row and not flushed it, and this one will build on that row.
  const std::span<std::byte> metadata = pool.memory().metadata;
  pool.persistence().flush_and_fence(FlushKind::extent_table, metadata.data(), metadata.size());

  const std::string_view own_engine = engine_of(root);
  const std::string_view engine = wanted_engine.value_or(own_engine);
  const bool was_closed = root.index_state == IndexState::closed;
  const bool has_survived = was_closed || (root.index_state == IndexState::in_use &&
                                           root.continuity_token == pool.memory().continuity_token);
  const IndexStart start = was_closed ? IndexStart::after_clean_stop : IndexStart::after_crash;
  if (has_survived && root.engine == engine_word(own_engine) &&
      try_reopen_index(catalog, own_engine, start)) {
    if (engine == own_engine) {
      return was_closed ? StartKind::after_clean_stop : StartKind::after_crash;
    }
    void_what_the_cleaner_removed(catalog);
  }

  const bool is_empty = catalog.segments().list().empty();
  root.rebuilt_era = catalog.log.eras().current();
  set_index_state(pool, IndexState::absent);
  const StartKind kind = rebuild_index(catalog, engine);
  root.engine = engine_word(engine);
  root.continuity_token = pool.memory().continuity_token;
  set_index_state(pool, IndexState::in_use);
  return is_empty ? StartKind::empty : kind;
}

void close_cleanly(Catalog& catalog) {
  const Pool& pool = catalog.pool;
  catalog.log.seal();
  pool.sync_all();
  set_index_state(pool, IndexState::closed);
}

}  // namespace stillcached
