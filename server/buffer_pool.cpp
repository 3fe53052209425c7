#include "server/buffer_pool.h"

#include <utility>

namespace stillcached {

void BufferPool::lend(protocol::ByteBuffer& buffer) {
  if (buffer.capacity() > 0 || spares_.empty()) return;
  buffer = std::move(spares_.back());
  spares_.pop_back();
  spare_bytes_ -= buffer.capacity();
}

void BufferPool::reclaim(protocol::ByteBuffer& buffer) {
  if (!buffer.empty() || buffer.capacity() == 0) return;
  protocol::ByteBuffer spare = std::exchange(buffer, {});
  if (spare_bytes_ + spare.capacity() > kMaxSpareBytes) return;
  spare_bytes_ += spare.capacity();
  spares_.push_back(std::move(spare));
}

}  // namespace stillcached
