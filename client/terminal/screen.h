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

/// Opens standard error's terminal, if it has one, for use with `flock`. When several clients share
/// a terminal, as in `dump
///
/// restore`, only the one that holds the lock may draw or ask for a password there.
Descriptor open_terminal_lock();

/// The full-screen display of `top`. It switches standard output's terminal to the alternate screen
/// and reads single keys, and restores the terminal on destruction.
class Screen {
 public:
  explicit Screen(Output& output);
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;
  ~Screen();

  /// Replaces the screen's contents. The lines must be safe to show; what does not fit is cut off.
  void draw(const std::vector<std::string>& lines);

  /// Returns the next key that the user types, or nothing at `deadline`. The end of the input
  /// counts as q. Keys that send an escape sequence, such as the arrows, are ignored.
  std::optional<char> read_key(std::chrono::steady_clock::time_point deadline);

 private:
  InterruptionScope interruption_scope_;
  Output& output_;
  std::optional<termios> saved_mode_;  ///< of standard input, if that is a terminal
};

}  // namespace stillcached::client
