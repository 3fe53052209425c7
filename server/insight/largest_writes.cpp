#include "server/insight/largest_writes.h"

#include <algorithm>
#include <functional>

namespace stillcached::insight {

void LargestItems::add(std::string_view key, std::size_t value_bytes, UnixTime expiry) {
  if (items_.size() == kMostItems && value_bytes <= items_.back().value_bytes) return;
  const auto known = std::ranges::find(items_, key, &Item::key);
  if (known != items_.end() && known->value_bytes == value_bytes) return;
  if (known != items_.end()) items_.erase(known);
  items_.insert(std::ranges::upper_bound(items_, value_bytes, std::greater(), &Item::value_bytes),
                {std::string(key), value_bytes, expiry});
  if (items_.size() > kMostItems) items_.pop_back();
}

void LargestWrites::add(std::string_view key, std::size_t value_bytes, UnixTime now) {
  const std::scoped_lock lock(mutex_);
  window_.at(now).add(key, value_bytes);
}

std::vector<std::string> LargestWrites::keys(UnixTime now) const {
  std::vector<std::string> keys;
  const std::scoped_lock lock(mutex_);
  window_.for_each(now, [&](const LargestItems& slice) {
    for (const LargestItems::Item& item : slice.items()) keys.push_back(item.key);
  });
  return keys;
}

}  // namespace stillcached::insight
