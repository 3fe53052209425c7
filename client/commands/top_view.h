/// What `top` shows, as text.
#pragma once

#include <chrono>
#include <map>
#include <string>
#include <vector>

#include "client/session/session.h"

namespace stillcached::client {

/// A server's statistics at one moment.
class Sample {
 public:
  using Time = std::chrono::steady_clock::time_point;

  explicit Sample(Time when) : time(when) {}

  /// Each name gets `prefix` before it.
  void add(const std::string& prefix, const Statistics& lines);

  bool has(const std::string& name) const { return values_.contains(name); }
  /// Safe to show; empty if there is none.
  std::string text(const std::string& name) const;
  /// Zero unless there is a number that is not negative.
  double number(const std::string& name) const;

  Time time;

 private:
  std::map<std::string, std::string> values_;
};

/// The screen of `top`. The groups of stillcached are expected under "index." and "pool.".
std::vector<std::string> top_screen(const Sample& before, const Sample& now);

/// The same as a table, for a log.
std::string top_heading();
std::string top_row(const Sample& before, const Sample& now);

}  // namespace stillcached::client
