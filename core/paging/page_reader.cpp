#include "core/paging/page_reader.h"

namespace stillcached {
namespace {

/// Whether starting the read takes about as long as any other system call.
bool is_small(const PageRead& read) {
  constexpr std::size_t kMostBytes = std::size_t{64} << 10;
  return read.ranges.size() == 1 && read.ranges.front().size() <= kMostBytes;
}

}  // namespace

std::shared_ptr<const PageRead> PageReader::submit(std::vector<PageCache::Bytes> ranges) {
  auto read = std::make_shared<PageRead>(std::move(ranges));
  if (is_small(*read)) page_cache_.start_reading(read->ranges.front());
  {
    const std::scoped_lock lock(mutex_);
    queue_.push_back(read);
  }
  doorbell_.ring();
  return read;
}

bool PageReader::step() {
  const std::shared_ptr<PageRead> read = take_oldest();
  if (!read) return false;
  if (!is_small(*read)) {
    for (const PageCache::Bytes range : read->ranges) page_cache_.start_reading(range);
  }
  for (const PageCache::Bytes range : read->ranges) page_cache_.finish_reading(range);
  read->is_done = true;
  subscribers_.notify_all();
  return true;
}

std::shared_ptr<PageRead> PageReader::take_oldest() {
  const std::scoped_lock lock(mutex_);
  if (queue_.empty()) return nullptr;
  std::shared_ptr<PageRead> read = std::move(queue_.front());
  queue_.pop_front();
  // A ring wakes only one thread, however many reads it stands for.
  if (!queue_.empty()) doorbell_.ring();
  return read;
}

}  // namespace stillcached
