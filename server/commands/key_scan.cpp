#include "server/commands/key_scan.h"

#include <algorithm>
#include <limits>
#include <string>
#include <utility>

#include "protocol/text/key_listing.h"

namespace stillcached {

KeyScan::KeyScan(const protocol::Request& request, bool shows_cas, protocol::ByteBuffer& output)
    : format_(request.command == protocol::Command::list_keys ? std::optional(request.mode)
                                                              : std::nullopt),
      shows_cas_(shows_cas),
      keys_left_(format_ ? request.number : std::numeric_limits<std::uint64_t>::max()) {
  if (format_) protocol::begin_listing(*format_, output);
}

bool KeyScan::advance(Batch& batch, const Rights& rights, protocol::ByteBuffer& output) {
  // Enough work to be worth a turn, but too little to delay other connections noticeably.
  constexpr std::size_t kWorkPerBatch = 256;
  // A rebuild of the index invalidates the cursor, so the scan starts over.
  if (std::exchange(index_rebuilds_, batch.index_rebuilds()) != batch.index_rebuilds()) {
    cursor_ = IndexCursor();
  }
  for (std::size_t work = 0; work < kWorkPerBatch && cursor_ && keys_left_ > 0; work += 16) {
    cursor_ = batch.scan(*cursor_, [&](const Key& key, const Item& item) {
      ++work;
      if (keys_left_ > 0 && rights.may_read(key.bytes)) visit(batch, key, item, output);
    });
  }
  return !cursor_ || keys_left_ == 0;
}

void KeyScan::visit(Batch& batch, const Key& key, const Item& item, protocol::ByteBuffer& output) {
  const ItemDetails details = batch.details_of(key, item);
  --keys_left_;
  if (!format_) {
    // The size buckets are memcached's. Items above the largest bucket are counted in it, whereas
    // memcached does not count them at all.
    constexpr std::size_t kStepBytes = 32;
    constexpr std::size_t kLargestBytes = std::size_t{1} << 20;
    const std::size_t steps = (details.stored_bytes + kStepBytes - 1) / kStepBytes;
    ++items_by_size_[std::min(steps * kStepBytes, kLargestBytes)];
    return;
  }
  protocol::list_key(*format_,
                     {.key = key.bytes,
                      .expiry = item.expiry != kNever ? item.expiry - batch.clock_lead() : kNever,
                      .last_access = seconds_since(batch.clock_lead(), details.last_access),
                      .client_flags = item.client_flags,
                      .cas = shows_cas_ ? item.cas : 0,
                      .was_read = details.was_read,
                      .value_bytes = item.value_bytes,
                      .stored_bytes = details.stored_bytes},
                     output);
}

std::vector<protocol::Statistic> KeyScan::sizes() const {
  std::vector<protocol::Statistic> lines;
  lines.reserve(items_by_size_.size());
  for (const auto& [bytes, items] : items_by_size_) {
    lines.push_back({std::to_string(bytes), std::to_string(items)});
  }
  return lines;
}

}  // namespace stillcached
