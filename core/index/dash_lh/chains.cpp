#include "core/index/dash_lh/chains.h"

#include <algorithm>
#include <bitset>

namespace stillcached::dash_lh {
namespace {

ExtentArray& open_chain_array(IndexSpace& space, const Root& root) {
  const std::optional<std::uint64_t> id = root.chain_array.try_load();
  if (!id) throw IndexDamage("the name of the chains' array is damaged");
  return *id != 0 ? space.open(static_cast<ArrayId>(*id)) : space.create();
}

}  // namespace

Chains::Chains(const IndexContext& context, Root& root, const ExtentArray& nodes)
    : space_(context.space),
      persistence_(context.persistence),
      root_(root),
      nodes_(nodes),
      array_(open_chain_array(space_, root)),
      bucket_count_(static_cast<ChainLink>(array_.size_bytes() / sizeof(ChainBucket))) {}

bool Chains::is_sound(const Node& node, SegmentNumber number) const {
  ChainLink last_link = node.chain;
  const bool strays = any_bucket(node, [&](const ChainBucket& held) {
    last_link = held.next;
    return held.owner != number;
  });
  return !strays && last_link == 0;
}

unsigned Chains::length(const Node& node) const {
  unsigned length = 0;
  any_bucket(node, [&length](const ChainBucket&) { return ++length == 0; });
  return length;
}

bool Chains::has_free_slot(const Node& node) const {
  return any_slot(node, [](const std::atomic<dash::Slot>& slot) { return slot.load().empty(); });
}

Chains::Placement Chains::insert(Node& node, SegmentNumber number, dash::Probe probe,
                                 Reference reference) {
  // The header's chained bit is set before the slot, so that once one reader has seen the key, all
  // do. If the insert fails, the needless bit only slows lookups down.
  node.segment.set_header(probe.home, node.segment.header(probe.home).with_chained(true));
  const dash::Slot slot = dash::Slot::in_stash(probe, reference);
  if (claim(node, slot)) return Placement::in_old_bucket;

  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock) return Placement::busy;
  if (length(node) == kMaxBuckets) return Placement::too_long;
  const ChainLink link = find_free_bucket();
  is_short_ = link == 0;
  if (link == 0) return Placement::no_bucket;

  ChainBucket& fresh = bucket(link);
  std::ranges::fill(fresh.slots, dash::Slot());
  fresh.slots.front() = slot;
  fresh.next = node.chain.load();
  fresh.owner = number;
  persistence_.flush_and_fence(FlushKind::slot, &fresh, sizeof(fresh));  // before it is linked
  node.chain = link;
  persistence_.flush_and_fence(FlushKind::slot, &node.chain, sizeof(link));  // the commit
  return Placement::in_new_bucket;
}

bool Chains::claim(Node& node, dash::Slot slot) const {
  return any_slot(node, [&](std::atomic<dash::Slot>& target) {
    dash::Slot empty;
    if (!target.load().empty() || !target.compare_exchange_strong(empty, slot)) return false;
    // The thread that linked this bucket may not have made the link durable yet.
    persistence_.flush(FlushKind::slot, &node.chain, sizeof(ChainLink));
    persistence_.flush_and_fence(FlushKind::slot, &target, sizeof(target));
    return true;
  });
}

/// Searches the array circularly, from where the last search stopped. That works well because
/// buckets are freed in about the order in which they were taken. Returns zero if it finds none.
ChainLink Chains::find_free_bucket() {
  constexpr ChainLink kMostExamined = 256;
  for (ChainLink examined = 0; examined < std::min(kMostExamined, bucket_count_.load());
       ++examined) {
    last_examined_ = last_examined_ % bucket_count_ + 1;
    const ChainBucket& candidate = bucket(last_examined_);
    const std::size_t offset = std::size_t{candidate.owner} * sizeof(Node);
    if (offset >= nodes_.size_bytes()) return last_examined_;
    const Node& owner = *reinterpret_cast<const Node*>(nodes_.at(offset));
    if (any_bucket(owner, [&](const ChainBucket& held) { return &held == &candidate; })) continue;
    // The bucket's removal from its last owner's chain must be durable before it is reused, or a
    // power cut could put it back there.
    persistence_.flush_and_fence(FlushKind::index_structure, &owner.chain, sizeof(ChainLink));
    return last_examined_;
  }
  return 0;
}

bool Chains::rewrite(Node& node, dash::Probe probe, Reference from, Reference to) const {
  const bool was_chained = search(node, probe, [&](std::atomic<dash::Slot>& slot, Reference held) {
    if (held != from) return false;
    slot = to != kNoReference ? dash::Slot::in_stash(probe, to) : dash::Slot();
    persistence_.flush_and_fence(FlushKind::slot, &slot, sizeof(slot));  // the commit
    return true;
  });
  const auto shares_home = [&](const std::atomic<dash::Slot>& slot) {
    const dash::Slot seen = slot;
    return !seen.empty() && seen.stashed_probe().home == probe.home;
  };
  if (was_chained && !any_slot(node, shares_home)) {
    node.segment.set_header(probe.home, node.segment.header(probe.home).with_chained(false));
  }
  return was_chained;
}

void Chains::clear(std::span<std::atomic<dash::Slot>* const> slots) const {
  for (std::atomic<dash::Slot>* slot : slots) {
    *slot = dash::Slot();
    // If a crash restored this slot after its key was rewritten, the index would hold a stale
    // reference.
    persistence_.flush(FlushKind::moved_slot, slot, sizeof(*slot));
  }
  persistence_.fence();
}

void Chains::tidy(Node& node) const {
  std::bitset<dash::kHomes> is_chained;
  any_slot(node, [&](const std::atomic<dash::Slot>& slot) {
    const dash::Slot seen = slot;
    if (!seen.empty()) is_chained.set(seen.stashed_probe().home % dash::kHomes);
    return false;
  });
  for (unsigned home = 0; home < dash::kHomes; ++home) {
    const dash::BucketHeader header = node.segment.header(home);
    if (header.has_chained() != is_chained[home]) {
      node.segment.set_header(home, header.with_chained(is_chained[home]));
    }
  }
  // This store is made durable by `find_free_bucket`, before any of the chain's buckets is reused.
  if (is_chained.none() && node.chain != 0) node.chain = 0;
}

void Chains::flush(const Node& node) const {
  any_bucket(node, [this](const ChainBucket& held) {
    persistence_.flush(FlushKind::moved_slot, &held, sizeof(held));
    return false;
  });
  persistence_.flush_and_fence(FlushKind::index_structure, &node, offsetof(Node, segment));
}

ResizeOutcome Chains::add_extent() {
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock) return ResizeOutcome::waiting;
  if (!is_short_) return ResizeOutcome::progressed;
  const ResizeOutcome outcome = outcome_of(space_.grow(array_));
  if (outcome != ResizeOutcome::progressed) return outcome;
  is_short_ = false;
  root_.chain_array = array_.id();
  // Until this is durable a restart frees the array, so no link may point into the array before
  // then.
  persistence_.flush_and_fence(FlushKind::index_structure, &root_, sizeof(root_));
  last_examined_ =
      bucket_count_.exchange(static_cast<ChainLink>(array_.size_bytes() / sizeof(ChainBucket)));
  return outcome;
}

void Chains::reserve(std::size_t bytes) {
  while (array_.size_bytes() < bytes) {
    is_short_ = true;
    if (add_extent() != ResizeOutcome::progressed) return;
  }
}

}  // namespace stillcached::dash_lh
