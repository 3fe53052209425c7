#pragma once

#include <chrono>
#include <string_view>

#include "client/base/descriptor.h"

namespace stillcached::client {

/// Shows the progress of a dump or a restore as one line on standard error, if that is a terminal.
/// The line is redrawn in place, and erased on destruction. If several clients share a terminal, as
/// in `dump
///
/// restore`, only one of them draws at a time.
class ProgressLine {
 public:
  ProgressLine();
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine();

  /// Returns true if `draw` may be called now, which is at most ten times a second.
  bool is_due();

  /// `text` is printable ASCII.
  void draw(std::string_view text);

 private:
  const bool is_possible_;
  Descriptor lock_;
  bool is_drawn_ = false;
  std::chrono::steady_clock::time_point next_time_;
};

}  // namespace stillcached::client
