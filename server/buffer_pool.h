#pragma once

#include <cstddef>
#include <vector>

#include "protocol/byte_buffer.h"

namespace stillcached {

/// Lends a worker's connections memory while they have bytes in flight. So an idle connection holds
/// none, and a busy one allocates none. Not thread-safe.
class BufferPool {
 public:
  static constexpr std::size_t kMaxSpareBytes = std::size_t{4} << 20;

  /// Gives `buffer` spare memory, if it has none and there is some.
  void lend(protocol::ByteBuffer& buffer);

  /// Takes `buffer`'s memory, if it is empty.
  void reclaim(protocol::ByteBuffer& buffer);

 private:
  std::vector<protocol::ByteBuffer> spares_;
  std::size_t spare_bytes_ = 0;
};

}  // namespace stillcached
