#include "server/net/buffer_pool.h"

#include <utility>

namespace stillcached {

void BufferPool::lend(protocol::ByteBuffer& buffer) {
  if (buffer.capacity() > 0 || spares_.empty()) return;
  buffer = std::move(spares_.back());
  spares_.pop_back();
  spare_bytes_ -= buffer.capacity();
}

void BufferPool::trim(Conversation& conversation) {
  fit(conversation.input, conversation.missing_bytes);
  fit(conversation.output, 0);
  const std::size_t bytes = conversation.input.capacity() + conversation.output.capacity() +
                            conversation.pending.tier_bytes();
  // If the buffers have shrunk, `change` wraps around, and adding it still gives the right sums.
  const std::size_t change = bytes - std::exchange(conversation.counted_bytes, bytes);
  if (change == 0) return;
  own_bytes_ += change;
  total_bytes_ += change;
}

void BufferPool::release(Conversation& conversation) {
  conversation.input.consume(conversation.input.size());
  conversation.output.consume(conversation.output.size());
  conversation.pending.tier_read.reset();
  conversation.pending.tier_reads_ahead.clear();
  trim(conversation);
}

/// Takes back the memory of a buffer that is empty or far too large for its contents. Otherwise a
/// few leftover bytes could tie up a large spare that they happened to be given.
void BufferPool::fit(protocol::ByteBuffer& buffer, std::size_t coming_bytes) {
  constexpr std::size_t kTolerableBytes = std::size_t{32} << 10;
  const bool is_oversized =
      buffer.capacity() > 4 * (buffer.size() + coming_bytes) + kTolerableBytes;
  if (buffer.capacity() == 0 || !(buffer.empty() || is_oversized)) return;
  protocol::ByteBuffer spare = std::exchange(buffer, {});
  if (!spare.empty()) buffer.append(spare.bytes());
  spare.consume(spare.size());
  if (spare.capacity() > kLargestSpareBytes || spare_bytes_ + spare.capacity() > kMaxSpareBytes) {
    return;
  }
  spare_bytes_ += spare.capacity();
  spares_.push_back(std::move(spare));
}

}  // namespace stillcached
