#include "core/maintenance/agreement.h"

#include <algorithm>
#include <unordered_map>

#include <fmt/core.h>

#include "core/catalog/segment_walk.h"

namespace stillcached {
namespace {

class Comparison {
 public:
  explicit Comparison(Catalog& catalog)
      : catalog_(catalog), participant_(catalog.epochs()), now_(catalog.clock().now()) {}

  Agreement run(const Reporter& report) {
    try {
      compare(report);
    } catch (const IndexDamage& damage) {
      audit_.report(damage.what());
    }
    return {items_, lost_items_, std::move(audit_.faults)};
  }

 private:
  /// The newest record in the log of a key that the index lacks.
  struct Trace {
    Sequence sequence = 0;
    Reference live_item = kNoReference;  ///< kNoReference if the key is rightly absent
  };

  void compare(const Reporter& report) {
    {
      const EpochGuard epoch(participant_);
      audit_ = catalog_.index().self_check();
    }
    const std::vector<ExtentId> extents = catalog_.segments().list();
    Progress progress(report, "comparing the log with the index", extents.size());
    for (const ExtentId extent : extents) {
      SegmentReader reader(catalog_.pool(), extent);
      walk_segment(catalog_, participant_, reader,
                   [&](const WalkedRecord& walked) { visit(walked); });
      progress.step();
    }
    for (const auto& [key, trace] : unindexed_) {
      if (trace.live_item == kNoReference) continue;
      ++lost_items_;
      report_at(trace.live_item, "is missing from the index");
    }
    if (held_records_ < audit_.distinct_references) {
      audit_.report(fmt::format("{} references lead to no record",
                                audit_.distinct_references - held_records_));
    }
  }

  void visit(const WalkedRecord& walked) {
    const auto& [reference, record, key, index_hash] = walked;
    if (record.kind() == RecordKind::piece) {
      held_records_ += catalog_.index().holds(index_hash, reference) ? 1 : 0;
      return;
    }
    const Reference item = catalog_.find_item(key);
    if (item == kNoReference) return note_unindexed(walked);
    if (item == reference) return visit_held_item(walked);
    // An equal sequence number is fine for an item, since a copy keeps its original's number. But a
    // tombstone wins over an item with the same number.
    const Sequence held = catalog_.segments().record(item).sequence();
    if (record.sequence() > held || (record.sequence() == held && !record.is_item())) {
      report_at(reference, "is newer than what the index holds of its key");
    }
  }

  void visit_held_item(const WalkedRecord& walked) {
    ++held_records_;
    if (!catalog_.is_visible(walked.record, now_)) return;
    ++items_;
    if (walked.record.kind() == RecordKind::large_item &&
        !catalog_.has_all_pieces(walked.key, walked.record.large_value())) {
      report_at(walked.reference, "lacks a piece of its value");
    }
  }

  void note_unindexed(const WalkedRecord& walked) {
    const Record record = walked.record;
    const ExtentEntry& entry = catalog_.pool().entry(catalog_.pool().extent_of(walked.reference));
    const bool is_gone = !record.is_item() || !catalog_.is_visible(record, now_) ||
                         entry.cleaning() == Cleaning::evicting;
    Trace& trace = unindexed_[record.key()];
    if (record.sequence() > trace.sequence || (record.sequence() == trace.sequence && is_gone)) {
      trace = {record.sequence(), is_gone ? kNoReference : walked.reference};
    }
  }

  void report_at(Reference record, std::string_view fault) {
    audit_.report(fmt::format("the record at byte {} {}", record, fault));
  }

  Catalog& catalog_;
  EpochParticipant participant_;
  const UnixTime now_;
  IndexAudit audit_;
  std::uint64_t items_ = 0;
  std::uint64_t lost_items_ = 0;
  std::uint64_t held_records_ = 0;
  std::unordered_map<std::string_view, Trace> unindexed_;
};

}  // namespace

Agreement compare_index_with_log(Catalog& catalog, const Reporter& report) {
  return Comparison(catalog).run(report);
}

}  // namespace stillcached
