#include "client/terminal/progress_line.h"

#include <sys/file.h>

#include <cerrno>
#include <cstdio>
#include <string>

#include "client/terminal/screen.h"

namespace stillcached::client {

ProgressLine::ProgressLine()
    : is_possible_(can_draw_on(STDERR_FILENO)), lock_(open_terminal_lock()) {}

ProgressLine::~ProgressLine() {
  if (is_drawn_) draw("");
}

bool ProgressLine::is_due() {
  if (!is_possible_) return false;
  const auto now = std::chrono::steady_clock::now();
  if (now < next_time_) return false;
  next_time_ = now + std::chrono::milliseconds(100);
  return flock(lock_.get(), LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;
}

void ProgressLine::draw(std::string_view text) {
  // The text is cut to the terminal's width, because a wrapped line cannot be redrawn. The cursor
  // returns to the first column, so that another program's message starts there.
  const std::string_view fitting = text.substr(0, size_of_terminal(STDERR_FILENO).columns - 1);
  std::fputs(("\r" + std::string(fitting) + "\x1b[K\r").c_str(), stderr);
  is_drawn_ = true;
}

}  // namespace stillcached::client
