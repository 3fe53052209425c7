#include "core/maintenance/transfer.h"

#include <stdexcept>
#include <vector>

#include <fmt/core.h>

#include "core/base/text.h"
#include "core/batch.h"
#include "core/log/segment_reader.h"

namespace stillcached {
namespace {

/// Writes items into a store that has no threads running. It writes as a worker would, and when a
/// write has to wait, it does the work of the cleaner and the rehash threads itself.
class Importer {
 public:
  explicit Importer(Store& store)
      : store_(store), session_(store), participant_(store.catalog().epochs()) {}

  /// Returns false if there is no room for the item, even after evicting.
  bool put(std::string_view key, const NewItem& item, Sequence sequence) {
    PendingWrite pending;
    for (;;) {
      {
        Batch batch(session_);
        const WriteStatus status = batch.lock(batch.prepare(key), pending).put_copy(item, sequence);
        if (status == WriteStatus::unfinished) continue;
        if (status != WriteStatus::must_wait) {
          batch.end_write(pending);
          return status == WriteStatus::done;
        }
      }
      keep_house();
    }
  }

 private:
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
  const Item* item = batch.find(key);
  if (item == nullptr) return true;
  ++counts.items;
  const std::uint64_t usual_cas = source.catalog().log().cas_ids().of(record.sequence());
  const NewItem copy = {.client_flags = item->client_flags,
                        .expiry = item->expiry,
                        .kept = item->value,
                        .cas = item->cas != usual_cas ? std::optional(item->cas) : std::nullopt,
                        .staleness = item->staleness};
  return importer.put(key.bytes, copy, record.sequence());
}

}  // namespace

void inherit_era_and_time(const PoolRoot& old, const Pool& fresh) {
  PoolRoot& root = fresh.root();
  const Era ceiling = old.era_ceiling.try_load().value_or(0);
  root.era_ceiling = ceiling < kEraLimit / 2 ? ceiling : 0;
  root.first_compact_era = std::min<Era>(CasIds::first_compact_era_of(old), root.era_ceiling);
  root.last_time = old.last_time.try_load().value_or(0);
  root.clock_lead = old.clock_lead.try_load().value_or(0);
}

Transferred transfer_items(Store& source, const Pool& target_pool, const Clock& clock,
                           const StoreOptions& options) {
  const Pool& source_pool = source.catalog().pool();
  const WhenFull when_full = options.serving.when_full;
  Session session(source);
  inherit_era_and_time(source_pool.root(), target_pool);
  Store target(target_pool, clock,
               {.start = {.engine = options.start.engine.value_or(std::string(source.engine())),
                          .serves = false},
                .serving = {.when_full = when_full}});
  const auto flush_all_deadline = static_cast<UnixTime>(source_pool.root().flush_all_deadline);

  Transferred counts;
  {
    Importer importer(target);
    const std::vector<ExtentId> extents = source.catalog().segments().list();
    Progress progress(options.start.report, "copying the items", extents.size());
    for (const ExtentId extent : extents) {
      SegmentReader reader(source_pool, extent);
      while (const Reference reference = reader.next()) {
        if (copy_if_live(source, session, reference, importer, counts)) continue;
        ++counts.evicted;
        if (when_full == WhenFull::evict) continue;
        throw std::runtime_error(
            fmt::format("its items do not fit in {}; raise -m, or allow eviction by dropping -M",
                        format_bytes(target_pool.budget_bytes())));
      }
      progress.step();
    }
  }
  counts.evicted += target.cleaner().counters().items_evicted.value();
  // Set last, so that a delayed flush_all covers every item even if it came due during the copy.
  target_pool.root().flush_all_deadline = flush_all_deadline;
  target.close();
  return counts;
}

}  // namespace stillcached
