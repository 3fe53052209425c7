#pragma once

#include <termios.h>

#include <chrono>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "client/base/files.h"

namespace stillcached::client {

/// Whether `descriptor` is a terminal that can move its cursor.
bool can_draw_on(int descriptor);

struct TerminalSize {
  std::size_t columns = 80;
  std::size_t rows = 24;
};

TerminalSize size_of_terminal(int descriptor);

/// Standard error's terminal, if there is one. Of the programs that share that, as in
/// `dump | restore`, the one that has this under `flock` may draw or ask there.
Descriptor open_terminal_lock();

/// Takes standard output's terminal over, and gives it back as it was.
class Screen {
 public:
  explicit Screen(Output& output);
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;
  ~Screen();

  /// In place of what was there. The lines must be safe to show; what does not fit is cut off.
  void draw(const std::vector<std::string>& lines);

  /// Returns false as soon as the user types q.
  bool pause(std::chrono::duration<double> duration);

 private:
  InterruptionScope interruption_scope_;
  Output& output_;
  std::optional<termios> saved_mode_;  ///< of standard input, if that is a terminal
};

}  // namespace stillcached::client
