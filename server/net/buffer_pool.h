#pragma once

#include <atomic>
#include <cstddef>
#include <vector>

#include "protocol/byte_buffer.h"
#include "server/commands/conversation.h"
#include "server/config/options.h"

namespace stillcached {

/// Lends a worker's connections memory while they have bytes in flight. So an idle connection holds
/// none, and a busy one allocates none. Counts what they keep between turns. Not thread-safe.
class BufferPool {
 public:
  static constexpr std::size_t kMaxSpareBytes = std::size_t{4} << 20;
  /// Spares are lent blindly. Larger ones go back to the allocator, which matches them by size.
  static constexpr std::size_t kLargestSpareBytes = std::size_t{64} << 10;

  /// `total_bytes` is what the connections of all workers keep.
  BufferPool(const Options& options, std::atomic<std::size_t>& total_bytes)
      : limit_bytes_(options.limits.buffer_bytes()),
        share_bytes_(limit_bytes_ / options.worker_threads),
        total_bytes_(total_bytes) {}

  /// Gives `buffer` spare memory, if it has none and there is some.
  void lend(protocol::ByteBuffer& buffer);

  /// Takes back what a conversation does not need until its next turn, and counts the rest. A
  /// request and its reply mostly pass in one turn, so this seldom touches the shared total.
  void trim(Conversation& conversation);

  /// Drops whatever the conversation's buffers hold.
  void release(Conversation& conversation);

  /// A worker may use what the others leave of the limit. Past it, this is true for each worker
  /// that has more than its share.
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
