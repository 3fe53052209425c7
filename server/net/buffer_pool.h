#pragma once

#include <atomic>
#include <cstddef>
#include <vector>

#include "protocol/byte_buffer.h"
#include "server/commands/conversation.h"
#include "server/config/options.h"

namespace stillcached {

/// Gives a worker's connections buffer memory while they have bytes in flight, and takes it back
/// afterwards. So an idle connection holds no memory, and a busy one does not allocate. It also
/// counts the memory that connections keep between turns, for read_buf_mem_limit. Not thread-safe.
class BufferPool {
 public:
  static constexpr std::size_t kMaxSpareBytes = std::size_t{4} << 20;
  /// Spare buffers are handed out regardless of the size needed. So buffers larger than this are
  /// returned to the allocator instead, which does match by size.
  static constexpr std::size_t kLargestSpareBytes = std::size_t{64} << 10;

  /// `total_bytes` is shared by all workers, and counts the memory that their connections keep.
  BufferPool(const Options& options, std::atomic<std::size_t>& total_bytes)
      : limit_bytes_(options.limits.buffer_bytes()),
        share_bytes_(limit_bytes_ / options.worker_threads),
        total_bytes_(total_bytes) {}

  /// Gives `buffer` the memory of a spare, if `buffer` has no memory and a spare is available.
  void lend(protocol::ByteBuffer& buffer);

  /// Takes back the memory that a conversation does not need until its next turn, and counts the
  /// rest. Most requests are read and answered within one turn, so this seldom writes the shared
  /// total.
  void trim(Conversation& conversation);

  /// Drops whatever the conversation's buffers hold.
  void release(Conversation& conversation);

  /// Whether this worker has to free buffers. A worker may exceed its equal share of the limit as
  /// long as the total for all workers stays within the limit.
  bool is_over_limit() const { return own_bytes_ > share_bytes_ && total_bytes_ > limit_bytes_; }

  std::size_t spare_count() const { return spares_.size(); }
  std::size_t spare_bytes() const { return spare_bytes_; }

 private:
  void fit(protocol::ByteBuffer& buffer, std::size_t coming_bytes);

  const std::size_t limit_bytes_;
  const std::size_t share_bytes_;
  std::atomic<std::size_t>& total_bytes_;
  std::size_t own_bytes_ = 0;
  std::vector<protocol::ByteBuffer> spares_;
  std::size_t spare_bytes_ = 0;
};

}  // namespace stillcached
