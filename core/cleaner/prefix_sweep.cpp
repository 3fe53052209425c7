#include "core/cleaner/prefix_sweep.h"

#include "core/catalog/commit.h"
#include "core/log/segment_reader.h"

namespace stillcached {

bool PrefixSweep::step(bool is_short_of_space) {
  if (unswept_.empty()) {
    if (!is_due(is_short_of_space)) return false;
    catalog_.prefix_rules().age();
    // The rules must be durable before any record is voided. Otherwise a power cut could lose both
    // a rule and a key's newest record, and leave an older record visible.
    catalog_.pool().make_root_durable();
    // The cleaner never copies a record that a rule covers, so segments opened later hold none.
    for (const ExtentId extent : catalog_.segments().list()) {
      unswept_.push_back({extent, catalog_.pool().entry(extent).owner});
    }
    started_ = catalog_.clock().now();
  }
  if (is_under_way()) {
    const auto [extent, owner] = unswept_.back();
    if (catalog_.pool().entry(extent).owner == owner) sweep(extent);
    unswept_.pop_back();
  }
  if (!unswept_.empty()) return true;

  // A reader may have found an item before the cleaner or a writer removed it, and not have checked
  // it against the rules yet. The rules must stay until such readers are done.
  catalog_.epochs().wait_out();
  // The sweep skipped the segments that a flush_all covers, so that flush_all must be durable
  // before the prefix rules are dropped.
  catalog_.pool().make_root_durable();
  catalog_.prefix_rules().drop_old_rules();
  counters_.prefix_sweeps.add();
  constexpr UnixTime kRestPerSecondOfWork = 4;
  const UnixTime now = catalog_.clock().now();
  rested_ = now + 1 + kRestPerSecondOfWork * seconds_since(started_, now);
  return true;
}

bool PrefixSweep::is_due(bool is_short_of_space) const {
  const std::size_t rules = catalog_.prefix_rules().count();
  const UnixTime now = catalog_.clock().now();
  return rules > 0 && (is_short_of_space || has_many_rules() || now >= rested_ || now < started_);
}

void PrefixSweep::sweep(ExtentId extent) {
  Segments& segments = catalog_.segments();
  if (catalog_.flush_all_rule().covers_segment(extent)) return;
  std::vector<Reference> covered;
  SegmentReader reader(catalog_.pool(), extent);
  while (const Reference reference = reader.next()) {
    const Record record = segments.record(reference);
    if (!record.is_item() || !catalog_.prefix_rules().old_rules_cover(record)) continue;
    covered.push_back(reference);
    const Key key = catalog_.key(record.key());
    const EpochGuard epoch(participant_);
    const KeyLocks::Guard lock(catalog_.locks(), key.hash);
    if (!catalog_.index().holds(key.hash, reference)) continue;
    commit_removal(catalog_, key, reference);
    catalog_.removals().note(key.hash, Removal::flushed);
    counters_.count_reclaimed(catalog_.access_levels().was_read(reference));
  }
  // Wait for readers that may still hold these records: they would take a void one for damaged.
  if (!covered.empty()) catalog_.epochs().wait_out();
  split_folios_for(covered);
  for (const Reference reference : covered) segments.make_void(reference);
  // Needed even if this sweep voided nothing: a process that was killed may have voided a record
  // without making that durable.
  catalog_.pool().make_durable(FlushKind::record,
                               catalog_.pool().bytes_of(extent).first(reader.offset()));
}

/// Voiding a record changes four bytes, but the sync writes the whole folio that they lie in.
void PrefixSweep::split_folios_for(const std::vector<Reference>& voided) const {
  const Pool& pool = catalog_.pool();
  // Many separate pages take longer to write than one large folio.
  constexpr std::size_t kLeastPagesPerVoid = 16;
  if (voided.size() * kLeastPagesPerVoid * kSmallPageBytes > pool.extent_bytes()) return;
  for (const Reference reference : voided) pool.page_cache().split_folio(pool.at(reference));
}

}  // namespace stillcached
