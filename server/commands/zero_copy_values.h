#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "core/item.h"
#include "server/commands/conversation.h"

namespace stillcached {

/// Large values that go to their clients straight from the pool. For one thread.
///
/// A reply has a gap where such a value belongs, and counts as if it were filled. Before the batch
/// ends, each reply is offered to its client, and only what that does not take at once is copied
/// into the gaps. So a client that does not read pins nothing.
class ZeroCopyValues {
 public:
  /// Sends without waiting, and returns how many bytes have gone.
  using Sender = std::function<std::size_t(Conversation&, std::span<const std::string_view>)>;

  /// A smaller value is quicker to copy than to give a system call of its own.
  static constexpr std::size_t kLeastValueBytes = std::size_t{16} << 10;
  /// Parts of values in a batch. Further ones are copied.
  static constexpr std::size_t kMostParts = 256;
  /// What a Sender may be given: each part, and what lies around them.
  static constexpr std::size_t kMostOfferedParts = 2 * kMostParts + 1;

  explicit ZeroCopyValues(Sender send);

  bool empty() const { return parts_.empty(); }

  /// The gap is at `offset` in the output. A conversation's loans come in a row, and in order.
  void add(Conversation& conversation, std::size_t offset, ValueParts value);

  /// Leaves no gap. Requires that the batch is still open, and that its results may be told.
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
