#include "server/commands/zero_copy_values.h"

#include <algorithm>
#include <utility>

namespace stillcached {

ZeroCopyValues::ZeroCopyValues(Sender send) : send_(std::move(send)) {
  parts_.reserve(kMostParts);
  offered_.reserve(kMostOfferedParts);
}

void ZeroCopyValues::add(Conversation& conversation, std::size_t offset, ValueParts value) {
  for (const std::string_view bytes : value) {
    if (parts_.size() < kMostParts) {
      parts_.push_back({&conversation, offset, bytes});
    } else {
      conversation.output.overwrite(offset, bytes);
    }
    offset += bytes.size();
  }
}

void ZeroCopyValues::send_or_copy() {
  for (auto first = parts_.begin(); first != parts_.end();) {
    const auto end = std::find_if(first, parts_.end(), [&](const Part& part) {
      return part.conversation != first->conversation;
    });
    send_or_copy(*first->conversation, {first, end});
    first = end;
  }
  parts_.clear();
}

void ZeroCopyValues::send_or_copy(Conversation& conversation, std::span<const Part> parts) {
  protocol::ByteBuffer& output = conversation.output;
  offered_.clear();
  std::size_t end = 0;
  for (const Part& part : parts) {
    if (part.offset > end) offered_.push_back(output.bytes().substr(end, part.offset - end));
    offered_.push_back(part.bytes);
    end = part.offset + part.bytes.size();
  }
  offered_.push_back(output.bytes().substr(end));

  const std::size_t sent_bytes = send_(conversation, offered_);
  for (const Part& part : parts) {
    const std::size_t skipped = sent_bytes - std::min(sent_bytes, part.offset);
    if (skipped >= part.bytes.size()) continue;
    output.overwrite(part.offset + skipped, part.bytes.substr(skipped));
  }
  output.consume(sent_bytes);
}

}  // namespace stillcached
