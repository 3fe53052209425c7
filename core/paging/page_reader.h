#pragma once

#include <atomic>
#include <cstddef>
#include <deque>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "core/base/doorbell.h"
#include "core/base/subscribers.h"
#include "core/pool/page_cache.h"

namespace stillcached {

/// The parts of the pool that one parked request needs in memory.
///
/// It pins nothing, and delivers no bytes. When it is done, the request runs again from its start,
/// and finds whatever the key holds by then.
struct PageRead {
  explicit PageRead(std::vector<PageCache::Bytes> wanted) : ranges(std::move(wanted)) {}

  const std::vector<PageCache::Bytes> ranges;
  std::atomic<bool> is_done{false};
};

/// Reads pages of a pool on a disk into the page cache, on threads of its own, so that no worker
/// waits for the disk in a page fault. Thread-safe.
///
/// A connection has one read at a time, which bounds the queue.
class PageReader {
 public:
  /// How many threads should call `step`. That many large reads can be under way at once. A small
  /// read is started by `submit` itself, so there is no limit on those.
  static constexpr std::size_t kThreads = 4;

  /// The `subscribers` are called after each read, on the thread that has finished it.
  PageReader(const PageCache& page_cache, Subscribers& subscribers)
      : page_cache_(page_cache), subscribers_(subscribers) {}

  [[nodiscard]] std::shared_ptr<const PageRead> submit(std::vector<PageCache::Bytes> ranges);

  // For the reading threads, outside any epoch.
  Doorbell& doorbell() { return doorbell_; }
  /// Finishes the oldest read. Returns false if there is none.
  bool step();

 private:
  std::shared_ptr<PageRead> take_oldest();

  const PageCache& page_cache_;
  Subscribers& subscribers_;
  Doorbell doorbell_;
  std::mutex mutex_;
  std::deque<std::shared_ptr<PageRead>> queue_;
};

}  // namespace stillcached
