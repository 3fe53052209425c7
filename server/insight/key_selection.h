#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace stillcached::insight {

/// The keys that a report is about, and how it groups them.
struct KeySelection {
  std::string prefix = {};
  /// Whether the client may learn of a key.
  std::function<bool(std::string_view)> may_see = [](std::string_view) { return true; };
  char delimiter = ':';

  bool contains(std::string_view key) const { return key.starts_with(prefix) && may_see(key); }

  /// Returns the key up to the first delimiter after `prefix`, with that delimiter, or nothing if
  /// there is none. A key that lacks the delimiter altogether is cut at other punctuation.
  std::string_view group_of(std::string_view key) const;
};

}  // namespace stillcached::insight
