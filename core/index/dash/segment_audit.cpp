#include "core/index/dash/segment_audit.h"

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

namespace stillcached::dash {
namespace {

bool agrees(Lookahead lookahead, Hash hash, unsigned depth) {
  if (lookahead.bits() == 0) return false;
  for (; !lookahead.is_spent(); lookahead = lookahead.after_split()) {
    if (lookahead.next_bit() != ((hash & split_bit(depth++)) != 0)) return false;
  }
  return true;
}

/// Describes what is wrong with a slot. Empty if nothing is.
std::string_view fault_of(Slot slot, Position at, Hash hash, Hash prefix, unsigned depth) {
  if (prefix_of(hash, depth) != prefix) return "a key belongs to another segment";
  const Probe claimed = at.in_stash()
                            ? slot.stashed_probe()
                            : Probe{at.bucket - (slot.past_home() ? 1 : 0), slot.fingerprint()};
  if (claimed != Probe::of(hash)) return "a slot has the wrong home or fingerprint";
  if (!at.in_stash() && !agrees(slot.lookahead(), hash, depth)) return "a lookahead is wrong";
  return {};
}

std::string_view header_fault_of(const Segment& segment, unsigned home, unsigned depth) {
  BucketHeader header = segment.header(home);
  if (header.locked()) return "a lock is held";
  if (header.depth() != depth) return "a header has the wrong depth";
  bool covers_all = true;
  for_each_position(kFirstStashBucket, [&](Position at) {
    const Slot slot = segment.load(at);
    if (slot.empty() || slot.stashed_probe().home != home) return;
    covers_all = covers_all && header.may_have_stashed(slot.fingerprint(), at.stash_bucket());
    if (covers_all) header = header.without_stashed(slot.fingerprint(), at.stash_bucket());
  });
  if (!covers_all) return "a header omits a stashed key";
  return header.has_overflow() ? "a header names a key that is not stashed" : "";
}

}  // namespace

void audit_segment(const Segment& segment, Hash prefix, unsigned depth,
                   const ReferenceHasher& hasher, IndexAudit& audit) {
  const auto report = [&](std::string_view fault) {
    if (fault.empty()) return;
    audit.report("segment " + std::to_string(prefix >> (64 - kMaxDepth)) + " of depth " +
                 std::to_string(depth) + ": " + std::string(fault));
  };

  std::vector<Position> positions;
  std::vector<Reference> references;
  for_each_position(0, [&](Position at) {
    if (segment.load(at).empty()) return;
    positions.push_back(at);
    references.push_back(segment.load(at).reference());
  });
  std::vector<Hash> hashes(references.size());
  hasher.hash_all(references, hashes);
  for (std::size_t i = 0; i < positions.size(); ++i) {
    report(fault_of(segment.load(positions[i]), positions[i], hashes[i], prefix, depth));
  }
  for (unsigned home = 0; home < kHomes; ++home) report(header_fault_of(segment, home, depth));

  std::ranges::sort(references);
  const auto repeats = std::ranges::unique(references);
  if (!repeats.empty()) report("a reference lies in two slots");
  audit.distinct_references += references.size() - repeats.size();
}

}  // namespace stillcached::dash
