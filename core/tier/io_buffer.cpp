#include "core/tier/io_buffer.h"

#include <algorithm>
#include <cstdint>
#include <iterator>
#include <mutex>
#include <vector>

#include "core/base/anonymous_memory.h"

namespace stillcached {
namespace {

/// Hands out the first free range that fits, so the end is touched only under load. Thread-safe.
class Arena {
 public:
  /// Returns nothing if there is no room.
  std::span<std::byte> allocate(std::size_t bytes) {
    const std::size_t needed = round_up(bytes, kTierBlockBytes);
    const std::scoped_lock lock(mutex_);
    const auto found = std::ranges::find_if(
        free_, [needed](const Range& range) { return range.size() >= needed; });
    if (found == free_.end()) return {};
    const Range taken = found->first(bytes);
    *found = found->subspan(needed);
    if (found->empty()) free_.erase(found);
    return taken;
  }

  void free(std::span<std::byte> bytes) {
    const Range freed(bytes.data(), round_up(bytes.size(), kTierBlockBytes));
    const std::scoped_lock lock(mutex_);
    const auto added =
        free_.insert(std::ranges::lower_bound(free_, freed.data(), {}, &Range::data), freed);
    join_with_next(added);
    if (added != free_.begin()) join_with_next(std::prev(added));
  }

 private:
  using Range = std::span<std::byte>;

  void join_with_next(std::vector<Range>::iterator range) {
    const auto next = std::next(range);
    if (next == free_.end() || range->data() + range->size() != next->data()) return;
    *range = {range->data(), range->size() + next->size()};
    free_.erase(next);
  }

  const AnonymousMemory memory_{IoBuffer::kArenaBytes, AnonymousMemory::Pages::huge};
  std::mutex mutex_;
  /// In the order of their addresses. No two touch.
  std::vector<Range> free_{memory_.bytes()};
};

/// It is never destroyed, since a thread that hangs with its device may outlast `main`.
Arena& arena() {
  static auto* const instance = new Arena;
  return *instance;
}

}  // namespace

IoBuffer::IoBuffer(std::size_t bytes) {
  if (bytes > kTierBlockBytes) bytes_ = arena().allocate(bytes);
  if (!bytes_.empty()) return;
  heap_memory_.reset(new std::byte[bytes + kTierBlockBytes]);
  // Aligning it here is several times as quick as asking the allocator to.
  const std::size_t skipped =
      -reinterpret_cast<std::uintptr_t>(heap_memory_.get()) % kTierBlockBytes;
  bytes_ = {&heap_memory_[skipped], bytes};
}

IoBuffer::~IoBuffer() {
  if (is_in_arena()) arena().free(bytes_);
}

}  // namespace stillcached
