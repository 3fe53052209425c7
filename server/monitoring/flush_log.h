#pragma once

#include <cstddef>
#include <mutex>
#include <string_view>

#include <fmt/core.h>

#include "core/base/clock.h"
#include "server/monitoring/logging.h"

namespace stillcached {

/// Logs flush_all or flush_prefix commands, and who sent them. Applications may send these
/// constantly, so the lines per second are limited; the next line that is logged says how many were
/// left out. Thread-safe.
class FlushLog {
 public:
  static constexpr std::size_t kMostLinesPerSecond = 10;

  void note(std::string_view command, std::string_view sender, UnixTime now) {
    const std::scoped_lock lock(mutex_);
    if (now > second_) {
      second_ = now;
      lines_ = 0;
    }
    if (++lines_ > kMostLinesPerSecond) {
      ++left_out_;
      return;
    }
    logging::notice(fmt::format(
        "{} from {}{}", command, sender,
        left_out_ > 0 ? fmt::format(", after {} that were not logged", left_out_) : ""));
    left_out_ = 0;
  }

 private:
  std::mutex mutex_;
  UnixTime second_ = 0;
  std::size_t lines_ = 0;
  std::size_t left_out_ = 0;
};

}  // namespace stillcached
