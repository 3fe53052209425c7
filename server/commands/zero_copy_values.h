#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "core/item.h"
#include "server/commands/conversation.h"

namespace stillcached {

/// Sends large values to clients straight from the pool, without copying them into the output
/// buffer. Each pipeline has its own instance. Not thread-safe.
///
/// The encoder leaves a gap in the output where such a value belongs, and the gap counts towards
/// the output's size. Before the batch ends, each connection's output is offered to its socket,
/// with the values in place of the gaps. Only the bytes that the socket does not take at once are
/// copied into the gaps. So a client that does not read keeps nothing pinned in the pool.
class ZeroCopyValues {
 public:
  /// Sends the parts without blocking, and returns how many bytes the socket has taken.
  using Sender = std::function<std::size_t(Conversation&, std::span<const std::string_view>)>;

  /// Copying a smaller value is faster than making a separate system call for it.
  static constexpr std::size_t kLeastValueBytes = std::size_t{16} << 10;
  /// The most parts of values that a batch sends without a copy. Further parts are copied.
  static constexpr std::size_t kMostParts = 256;
  /// The most views that a Sender is given: each part, and the buffered output around the parts.
  static constexpr std::size_t kMostOfferedParts = 2 * kMostParts + 1;

  explicit ZeroCopyValues(Sender send);

  bool empty() const { return parts_.empty(); }

  /// Notes that `value` belongs in the gap at `offset` in the conversation's output. All values of
  /// one conversation must be added consecutively, in the order of their offsets.
  void add(Conversation& conversation, std::size_t offset, ValueParts value);

  /// Sends what the sockets take, and copies the rest, so that no gap is left. Requires that the
  /// batch is still open, and that Batch::await_durability has been called.
  void send_or_copy();

 private:
  struct Part {
    Conversation* conversation;
    std::size_t offset;
    std::string_view bytes;
  };

  void send_or_copy(Conversation& conversation, std::span<const Part> parts);

  const Sender send_;
  std::vector<Part> parts_;
  std::vector<std::string_view> offered_;
};

}  // namespace stillcached
