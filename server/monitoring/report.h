#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "protocol/key_text.h"
#include "protocol/response.h"

namespace stillcached {

/// Collects the lines of one reply to `stats`.
class Report {
 public:
  using Counts = std::map<std::string, std::uint64_t, std::less<>>;

  /// `at_reset` is what each count was at the last `stats reset`.
  explicit Report(const Counts& at_reset) : at_reset_(at_reset) {}

  /// Tools split a line at spaces, so spaces in the value are escaped, and an empty one is NULL.
  void add(std::string name, std::string_view value) {
    lines_.push_back(
        {std::move(name), value.empty() ? "NULL" : protocol::as_printable_word(value)});
  }
  void add(std::string name, std::uint64_t value) { add(std::move(name), std::to_string(value)); }
  void add_switch(std::string name, bool is_on) { add(std::move(name), is_on ? "yes" : "no"); }

  /// Adds a counter that only rises. It is reported relative to the last `stats reset`.
  void add_count(const std::string& name, std::uint64_t total) {
    const auto earlier = at_reset_.find(name);
    add(name, total - (earlier != at_reset_.end() ? earlier->second : 0));
    counts_[name] = total;
  }

  std::vector<protocol::Statistic> take_lines() { return std::move(lines_); }
  Counts take_counts() { return std::move(counts_); }

 private:
  const Counts& at_reset_;
  Counts counts_;
  std::vector<protocol::Statistic> lines_;
};

}  // namespace stillcached
