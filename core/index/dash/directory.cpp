#include "core/index/dash/directory.h"

#include <algorithm>
#include <bit>
#include <string>

namespace stillcached::dash {
namespace {

constexpr std::size_t kEntriesPerDoublingStep = 1024;
constexpr unsigned kMaxFillBits = 6;

unsigned depth_to_hold(std::size_t node_count) {
  return std::min(static_cast<unsigned>(std::bit_width(node_count - 1)), kMaxDepth);
}

/// The deepest directory allowed for this many nodes. Well-mixed hashes never need more. Skewed
/// hashes get slower lookups instead of a larger directory.
unsigned depth_limit(std::size_t node_count) {
  return std::min(depth_to_hold(node_count) + 2, kMaxDepth);
}

}  // namespace

Directory::Directory(std::size_t node_count, std::size_t max_node_count)
    : max_depth_(depth_limit(max_node_count)),
      memory_(sizeof(Route) << (max_depth_ + 1)),
      depth_(std::min(depth_to_hold(node_count), max_depth_)),
      wanted_depth_(depth_.load()) {}

bool Directory::remember(Hash hash, Route route, std::size_t node_count) {
  const unsigned needed = std::min({route.depth(), depth_limit(node_count), max_depth_});
  unsigned wanted = wanted_depth_;
  while (wanted < needed && !wanted_depth_.compare_exchange_weak(wanted, needed)) {
  }

  const unsigned level = depth_;
  fill(level, hash, route);
  if (level < wanted_depth_) fill(level + 1, hash, route);
  return wanted < needed;
}

void Directory::fill(unsigned level, Hash hash, Route route) {
  // At this level an entry covers more hashes than the segment does, so it cannot hold the route.
  if (route.depth() > level) return;
  const std::size_t count = std::size_t{1} << std::min(level - route.depth(), kMaxFillBits);
  const std::size_t first = index_of(hash, level) & ~(count - 1);
  for (std::size_t i = first; i < first + count; ++i) {
    // Release: a thread that loads the route sees the segment as recovery or its split left it.
    entries()[i].store(route, std::memory_order_release);
  }
}

std::size_t Directory::forget(HashRange range) {
  // Without the lock, a doubling could copy a stale entry to the next level after it was cleared
  // there.
  const std::scoped_lock lock(doubling_mutex_);
  std::size_t forgotten = 0;
  for (unsigned level = depth_; level <= std::min(depth_ + 1, wanted_depth_.load()); ++level) {
    const std::size_t count = std::size_t{1} << (level - std::min(level, range.depth));
    const std::size_t first = index_of(range.prefix, level);
    // Relaxed: the Shrinker waits out an epoch before it relies on the entries being clear.
    for (std::size_t i = 0; i < count; ++i)
      entries()[first + i].store({}, std::memory_order_relaxed);
    forgotten += count;
  }
  return forgotten;
}

Directory::Doubling Directory::double_step() {
  if (!doubling()) return Doubling::not_needed;
  const std::unique_lock lock(doubling_mutex_, std::try_to_lock);
  if (!lock) return Doubling::busy;
  if (!doubling()) return Doubling::not_needed;

  const std::size_t size = std::size_t{1} << depth_;
  const std::size_t end = std::min(entries_copied_ + kEntriesPerDoublingStep, size);
  for (; entries_copied_ < end; ++entries_copied_) {
    const std::size_t from = size + entries_copied_;
    const Route route = entries()[from];
    for (const std::size_t to : {2 * from, 2 * from + 1}) {
      // What `remember` has put there already is at least as good. Release: as in `fill`.
      if (!entries()[to].load().known()) entries()[to].store(route, std::memory_order_release);
    }
  }
  if (entries_copied_ < size) return Doubling::advanced;
  entries_copied_ = 0;
  ++depth_;
  return Doubling::completed;
}

void Directory::audit(IndexAudit& audit) const {
  const unsigned level = depth_;
  for (std::size_t entry = 0; entry < std::size_t{1} << level; ++entry) {
    const Hash hash = Hash{entry} << 1 << (63 - level);
    const Route found = route(hash);
    if (!found.known()) continue;
    if (found.depth() > level || found.node().prefix != prefix_of(hash, found.depth())) {
      audit.report("directory entry " + std::to_string(entry) + " leads to the wrong segment");
    }
  }
}

}  // namespace stillcached::dash
