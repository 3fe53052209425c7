#pragma once

#include <chrono>
#include <string_view>

#include "client/base/descriptor.h"

namespace stillcached::client {

/// A line that is drawn over and over on standard error, if that is a terminal, and wiped in the
/// end. Of the programs on one terminal, as in `dump | restore`, one at a time has it.
class ProgressLine {
 public:
  ProgressLine();
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine();

  /// True at most ten times a second, and then `draw` may be called.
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
