#include "core/maintenance/transfer.h"

#include <stdexcept>
#include <vector>

#include <fmt/core.h>

#include "core/base/share_out.h"
#include "core/base/text.h"
#include "core/batch.h"
#include "core/catalog/segment_walk.h"
#include "core/pool/group_state.h"

namespace stillcached {
namespace {

/// Writes items into a store that has no threads running. It writes as a worker would, and when a
/// write has to wait, it does the work of the cleaner and the rehash threads itself.
class Importer {
 public:
  explicit Importer(Store& store)
      : store_(store), session_(store), participant_(store.catalog().epochs()) {}

  /// Returns false if there is no room for the item, even after evicting. `original` gives the key,
  /// the sequence number and, if it is one, the stub.
  bool put(Record original, const NewItem& item) {
    PendingRequest pending;
    for (;;) {
      {
        Batch batch(session_);
        const RequestStatus status =
            try_put(batch.lock(batch.prepare(original.key()), pending), original, item);
        if (status == RequestStatus::unfinished) continue;
        if (status != RequestStatus::must_wait) {
          batch.end_request(pending);
          return status == RequestStatus::done;
        }
      }
      keep_house();
    }
  }

 private:
  static RequestStatus try_put(LockedKey locked, Record original, const NewItem& item) {
    return original.kind() == RecordKind::stub
               ? locked.put_copy_of_stub(item, original.stub(), original.sequence())
               : locked.put_copy(item, original.sequence());
  }

  void keep_house() {
    Catalog& catalog = store_.catalog();
    for (ResizeOutcome outcome = ResizeOutcome::progressed; outcome == ResizeOutcome::progressed;) {
      const EpochGuard epoch(participant_);
      outcome = catalog.index().resize_step();
    }
    catalog.index_space().free_retired();
    store_.cleaner().step();
  }

  Store& store_;
  Session session_;
  EpochParticipant participant_;
};

/// Returns false if the item was live and found no room.
bool copy_if_live(Store& source, Session& session, Reference reference, Importer& importer,
                  Transferred& counts) {
  const Record record = source.catalog().segments().record(reference);
  if (!record.is_item()) return true;
  Batch batch(session);
  const Key key = batch.prepare(record.key());
  if (!source.catalog().index().holds(key.hash, reference)) return true;
  const Item* item = batch.find(key, /*loads_value=*/record.kind() != RecordKind::stub);
  if (item == nullptr) return true;
  ++counts.items;
  const std::uint64_t usual_cas = source.catalog().log().cas_ids().of(record.sequence());
  const NewItem copy = {.client_flags = item->client_flags,
                        .expiry = item->expiry,
                        .kept = item->value,
                        .cas = item->cas != usual_cas ? std::optional(item->cas) : std::nullopt,
                        .staleness = item->staleness};
  return importer.put(record, copy);
}

/// Takes the oldest segments out of `extents`, as far as the items of the newer ones alone would
/// fill the target. Returns how many items they hold, besides stubs. Copying those would only be
/// followed by evicting them.
std::uint64_t drop_what_cannot_fit(Catalog& source, std::vector<ExtentId>& extents,
                                   std::size_t target_bytes, const StartOptions& options) {
  const Pool& pool = source.pool();
  if (extents.size() * pool.extent_bytes() < 2 * target_bytes) return 0;
  const UnixTime now = source.clock().now();
  if (source.flush_all_rule().is_due(now)) return 0;
  std::vector<LiveTotal> totals(extents.size());
  Progress progress(options.report, "counting the items", extents.size());
  share_out(extents.size(), log_reading_threads(pool, options.thread_count),
            [&](std::size_t number) {
              EpochParticipant participant(source.epochs());
              for_each_visible_item(source, participant, extents[number], now, [&](Record item) {
                if (item.kind() == RecordKind::stub) return;
                const std::size_t value_bytes = item.total_value_bytes();
                ++totals[number].items;
                // A larger value may be refused by the target, and so take no room there.
                if (value_bytes <= target_bytes / 2)
                  totals[number].bytes += sizeof(RecordHeader) + item.key().size() + value_bytes;
              });
              progress.step();
              return true;
            });
  std::size_t dropped = extents.size();
  for (std::size_t kept_bytes = 0; dropped > 0 && kept_bytes < target_bytes;)
    kept_bytes += totals[--dropped].bytes;
  extents.erase(extents.begin(), extents.begin() + static_cast<std::ptrdiff_t>(dropped));
  std::uint64_t items = 0;
  for (const LiveTotal& total : std::span(totals).first(dropped)) items += total.items;
  return items;
}

/// Returns whether there are any. Requires that `target` was never opened.
bool copy_page_tables(const Pool& source, const Pool& target) {
  FreeExtents free_extents(target);
  const std::vector<PageTable> tables = PageTable::all_in(source);
  for (const PageTable& table : tables) {
    table.copy_to(target, [&] {
      const std::optional<ExtentId> extent = free_extents.take(Claim::items);
      if (!extent)
        throw std::runtime_error(
            "it would have no room for the table of its tier's pages; raise -m");
      return *extent;
    });
  }
  return !tables.empty();
}

}  // namespace

void inherit_era_and_time(const PoolRoot& old, const Pool& fresh) {
  PoolRoot& root = fresh.root();
  const Era ceiling = old.era_ceiling.try_load().value_or(0);
  root.era_ceiling = ceiling < kEraLimit / 2 ? ceiling : 0;
  root.first_compact_era = std::min<Era>(CasIds::first_compact_era_of(old), root.era_ceiling);
  root.last_time = old.last_time.try_load().value_or(0);
  root.clock_lead = old.clock_lead.try_load().value_or(0);
  note_lost_items(old, fresh, /*loses_all=*/true);
}

Transferred transfer_items(Store& source, const Pool& target_pool, const Clock& clock,
                           const StoreOptions& options) {
  const Pool& source_pool = source.catalog().pool();
  const WhenFull when_full = options.serving.when_full;
  Session session(source);
  inherit_era_and_time(source_pool.root(), target_pool);
  target_pool.root().group_states = source_pool.root().group_states;
  target_pool.root().stream_position = source_pool.root().stream_position.try_load().value_or(0);
  const bool has_tier = copy_page_tables(source_pool, target_pool);
  Store target(target_pool, clock,
               {.start = {.engine = options.start.engine.value_or(std::string(source.engine())),
                          .serves = false},
                .serving = {.when_full = when_full}});
  const auto flush_all_deadline = static_cast<UnixTime>(source_pool.root().flush_all_deadline);

  Transferred counts;
  {
    Importer importer(target);
    std::vector<ExtentId> extents = source.catalog().segments().list();
    if (when_full == WhenFull::evict) {
      counts.items = counts.evicted = drop_what_cannot_fit(
          source.catalog(), extents, target_pool.budget_bytes(), options.start);
    }
    const auto copy = [&](std::string_view task, const std::vector<ExtentId>& from, bool stubs) {
      Progress progress(options.start.report, task, from.size());
      for (const ExtentId extent : from) {
        SegmentReader reader(source_pool, extent);
        while (const Reference reference = reader.next()) {
          if ((source.catalog().segments().record(reference).kind() == RecordKind::stub) != stubs)
            continue;
          if (copy_if_live(source, session, reference, importer, counts)) continue;
          ++counts.evicted;
          if (when_full == WhenFull::evict) continue;
          throw std::runtime_error(
              fmt::format("its items do not fit in {}; raise -m, or allow eviction by dropping -M",
                          format_bytes(target_pool.budget_bytes())));
        }
        progress.step();
      }
    };
    copy("copying the items", extents, /*stubs=*/false);
    // Stubs come last, and so are the last to be evicted. Each keeps a whole value for a few bytes.
    if (has_tier)
      copy("copying the keys of the tier", source.catalog().segments().list(), /*stubs=*/true);
  }
  counts.evicted += target.cleaner().counters().items_evicted.value();
  // Set last, so that a delayed flush_all covers every item even if it came due during the copy.
  target_pool.root().flush_all_deadline = flush_all_deadline;
  target.close();
  return counts;
}

}  // namespace stillcached
