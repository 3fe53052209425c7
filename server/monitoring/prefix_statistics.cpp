#include "server/monitoring/prefix_statistics.h"

#include <fmt/core.h>

#include "protocol/key_text.h"

namespace stillcached {

void PrefixStatistics::count(std::string_view key, Use use) {
  const std::string_view prefix = key.substr(0, key.find(delimiter_));
  if (prefix.size() == key.size()) return;
  const std::scoped_lock lock(mutex_);
  auto found = counts_.find(prefix);
  if (found == counts_.end()) {
    if (counts_.size() == kMaxPrefixes) return;
    found = counts_.emplace(prefix, Counts{}).first;
  }
  Counts& counts = found->second;
  if (use == Use::hit || use == Use::miss) ++counts.gets;
  if (use == Use::hit) ++counts.hits;
  if (use == Use::set) ++counts.sets;
  if (use == Use::remove) ++counts.removes;
}

void PrefixStatistics::clear() {
  const std::scoped_lock lock(mutex_);
  counts_.clear();
}

std::string PrefixStatistics::dump(const Rights& rights) const {
  const std::scoped_lock lock(mutex_);
  std::string text;
  for (const auto& [prefix, counts] : counts_) {
    if (!rights.may_read(prefix + delimiter_)) continue;
    text += fmt::format("PREFIX {} get {} hit {} set {} del {}\r\n",
                        protocol::as_printable_word(prefix), counts.gets, counts.hits, counts.sets,
                        counts.removes);
  }
  return text + "END\r\n";
}

}  // namespace stillcached
