/// What `top` shows, as text.
#pragma once

#include <chrono>
#include <map>
#include <string>
#include <vector>

#include "client/session/session.h"

namespace stillcached::client {

/// Holds a server's statistics at one moment. `top` computes its rates from two of these.
class Sample {
 public:
  using Time = std::chrono::steady_clock::time_point;

  explicit Sample(Time when) : time(when) {}

  /// Adds statistics, with `prefix` before each name.
  void add(const std::string& prefix, const Statistics& lines);

  bool has(const std::string& name) const { return values_.contains(name); }
  /// Returns the value in a form that is safe to show, or an empty string if it is missing.
  std::string text(const std::string& name) const;
  /// Returns zero if the value is missing, negative or not a number.
  double number(const std::string& name) const;

  Time time;

 private:
  std::map<std::string, std::string> values_;
};

/// Returns the lines of the screen. The samples must hold stillcached's `stats index` and `stats
/// pool` under the prefixes "index." and "pool.".
std::vector<std::string> top_screen(const Sample& before, const Sample& now);

/// These format the table that `top` prints in place of a screen, with one row for each sample.
std::string top_heading();
std::string top_row(const Sample& before, const Sample& now);

}  // namespace stillcached::client
