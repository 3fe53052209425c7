#include "core/cleaner/demotion.h"

#include <algorithm>

#include "core/cleaner/stub_writer.h"

namespace stillcached {

std::vector<bool> Demotion::write_values(std::span<const ExtentId> extents) {
  now_ = catalog_.clock().now();
  written_.clear();
  std::vector<bool> have_values;
  std::vector<Candidate> chosen;
  for (const ExtentId extent : extents) {
    catalog_.log().seal(extent);
    chosen.clear();
    have_values.push_back(may_have_values(extent) && choose(extent, chosen));
    if (!std::ranges::all_of(chosen,
                             [this](const Candidate& candidate) { return write(candidate); }))
      break;
  }
  is_tier_working_ = writer_.commit();
  if (!is_tier_working_) written_.clear();
  return have_values;
}

void Demotion::write_nothing() {
  now_ = catalog_.clock().now();
  written_.clear();
  is_tier_working_ = false;
}

bool Demotion::may_have_values(ExtentId extent) const {
  const UsageEntry& entry = catalog_.segments().usage_entry(extent);
  // A piece may belong to a value of any size.
  const std::size_t least_bytes = std::min<std::size_t>(tier_.policy().least_value_bytes,
                                                        catalog_.segments().max_value_bytes());
  return !entry.is_counted() || entry.usage.largest_record_bytes() >= least_bytes;
}

Reference Demotion::item_of(const WalkedRecord& walked) {
  const auto& [reference, record, key, index_hash] = walked;
  if (record.kind() == RecordKind::tombstone || !catalog_.index().holds(index_hash, reference))
    return kNoReference;
  const Reference item = record.is_item() ? reference : catalog_.find_owner(key, record.sequence());
  return item != kNoReference && catalog_.is_visible(catalog_.segments().record(item), now_)
             ? item
             : kNoReference;
}

bool Demotion::may_demote(Record item) const {
  constexpr UnixTime kLeastSecondsToLive = 5;
  return item.kind() != RecordKind::stub && !item.has_expired(now_ + kLeastSecondsToLive) &&
         tier_.takes(item.key().size(), item.total_value_bytes());
}

/// Takes no lock, since `keep` checks each item again. Returns whether any value may be demoted, be
/// it chosen or spared.
bool Demotion::choose(ExtentId extent, std::vector<Candidate>& chosen) {
  bool has_values = false;
  policy_.begin_victim(catalog_.pool().extent_bytes());
  SegmentReader reader(catalog_.pool(), extent);
  walk_segment(catalog_, participant_, reader, [&](const WalkedRecord& walked) {
    // Stubs stay in any case, so they leave less room for warm values.
    if (walked.record.kind() == RecordKind::stub) return policy_.charge(walked.record.size_bytes());
    const Reference item = item_of(walked);
    if (item == kNoReference || !may_demote(catalog_.segments().record(item))) return;
    has_values = true;
    if (!policy_.spare({.level = catalog_.access_levels().get(item),
                        .record_bytes = walked.record.size_bytes()}))
      chosen.push_back({walked.key, item});
  });
  return has_values;
}

/// Returns false if the tier has no room. Only this thread frees segments, so the records stay
/// readable outside an epoch.
bool Demotion::write(const Candidate& candidate) {
  const Sequence version = catalog_.segments().record(candidate.item).value_version();
  const auto earlier = written_.find(candidate.key.hash);
  if ((earlier != written_.end() && earlier->second.version == version) || !load(candidate))
    return true;
  const std::optional<Stub> stub =
      writer_.append(candidate.key.bytes, parts_, TierWriter::Purpose::demotion);
  if (stub) written_[candidate.key.hash] = {version, stub};
  return stub.has_value();
}

/// Returns false if a piece is gone or damaged.
bool Demotion::load(const Candidate& candidate) {
  const Record item = catalog_.segments().record(candidate.item);
  parts_.clear();
  if (item.kind() == RecordKind::item) {
    parts_.push_back(item.value());
    return true;
  }
  const LargeValue value = item.large_value();
  for (const PieceRun& run : value.runs()) {
    for (std::uint32_t number = 0; number < run.piece_count(); ++number) {
      const EpochGuard epoch(participant_);
      const Reference piece = catalog_.find_piece(candidate.key, run.id, number);
      if (piece == kNoReference || !catalog_.verify(piece)) {
        written_[candidate.key.hash] = {value.version(), std::nullopt};
        return false;
      }
      parts_.push_back(catalog_.segments().record(piece).value());
    }
  }
  return true;
}

std::optional<Demotion::Kept> Demotion::keep(ExtentId extent, bool evicts_stubs,
                                             const std::function<bool()>& find_room) {
  // Not yet as evicting: after a crash, a rebuild would then evict the values that lack their
  // stubs.
  segment_cleaner_.begin(extent, Cleaning::compacting);
  Kept kept;
  SegmentReader reader(catalog_.pool(), extent);
  const auto visit = [&](const WalkedRecord& walked) {
    return keep_record(walked, evicts_stubs, kept);
  };
  return walk_segment(catalog_, participant_, reader, visit, find_room) ? std::optional(kept)
                                                                        : std::nullopt;
}

bool Demotion::keep_record(const WalkedRecord& walked, bool evicts_stubs, Kept& kept) {
  KeyLocks::Guard lock(catalog_.locks(), walked.key.hash);
  const Reference reference = item_of(walked);
  if (reference == kNoReference) return true;
  const Record item = catalog_.segments().record(reference);
  const auto written = written_.find(walked.key.hash);
  const bool was_chosen =
      written != written_.end() && written->second.version == item.value_version();
  if (const std::optional<Stub> stub = was_chosen ? written->second.stub : std::nullopt) {
    if (!replace_with_stub(catalog_, walked.key, lock, reference, *stub, Claim::cleaning))
      return false;
    tier_.counters().demoted_items.add();
    tier_.counters().demoted_bytes.add(walked.key.bytes.size() + stub->value_bytes());
    return true;
  }
  const bool is_stub = item.kind() == RecordKind::stub;
  if (is_stub ? evicts_stubs : was_chosen || !is_tier_working_ || !may_demote(item)) {
    kept.has_left_some = true;
    return true;
  }
  const AccessLevel level = walked.record.is_item()
                                ? after_second_chance(catalog_.access_levels().get(reference))
                                : AccessLevel::cold;
  if (!segment_cleaner_.move(walked, level)) return false;
  kept.bytes += walked.record.size_bytes();
  return true;
}

}  // namespace stillcached
