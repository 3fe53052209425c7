#include "client/terminal/screen.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <cstdlib>
#include <string_view>
#include <tuple>

namespace stillcached::client {
namespace {

// These switch to the alternate screen, with the cursor hidden and wrapping off, and back.
constexpr std::string_view kEnterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l";
constexpr std::string_view kLeaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l";

}  // namespace

bool can_draw_on(int descriptor) {
  const char* kind = std::getenv("TERM");
  return isatty(descriptor) == 1 && (kind == nullptr || std::string_view(kind) != "dumb");
}

TerminalSize size_of_terminal(int descriptor) {
  winsize size{};
  const bool is_known =
      ioctl(descriptor, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 && size.ws_row > 0;
  return is_known ? TerminalSize{size.ws_col, size.ws_row} : TerminalSize{};
}

Descriptor open_terminal_lock() {
  // The terminal is opened again, because processes that inherit a descriptor also share its lock.
  const char* terminal = ttyname(STDERR_FILENO);
  return Descriptor(terminal != nullptr ? open(terminal, O_WRONLY | O_NOCTTY | O_CLOEXEC) : -1);
}

Screen::Screen(Output& output) : output_(output) {
  output_.write(kEnterScreen);
  termios mode{};
  if (tcgetattr(STDIN_FILENO, &mode) != 0) return;
  saved_mode_ = mode;
  mode.c_lflag &= ~(ICANON | ECHO);
  mode.c_cc[VMIN] = 1;
  // Ctrl-Z and the quit key are disabled, because they would leave the shell on this screen.
  mode.c_cc[VSUSP] = mode.c_cc[VQUIT] = _POSIX_VDISABLE;
  tcsetattr(STDIN_FILENO, TCSANOW, &mode);
}

Screen::~Screen() {
  if (saved_mode_) tcsetattr(STDIN_FILENO, TCSANOW, &*saved_mode_);
  // This bypasses `output_`, which may throw.
  std::ignore = write(STDOUT_FILENO, kLeaveScreen.data(), kLeaveScreen.size());
}

void Screen::draw(const std::vector<std::string>& lines) {
  const std::size_t rows = std::min(lines.size(), size_of_terminal(STDOUT_FILENO).rows);
  output_.write("\x1b[H");
  for (std::size_t row = 0; row < rows; ++row) {
    output_.write((row > 0 ? "\r\n" : "") + lines[row] + "\x1b[K");
  }
  output_.write("\x1b[J");
  output_.flush();
}

std::optional<char> Screen::read_key(std::chrono::steady_clock::time_point deadline) {
  while (true) {
    throw_if_interrupted();
    const auto left =
        std::chrono::ceil<std::chrono::milliseconds>(deadline - std::chrono::steady_clock::now());
    if (left.count() <= 0) return std::nullopt;
    // Asio would make standard input non-blocking, and with it the terminal that the shell shares.
    pollfd keyboard = {.fd = saved_mode_ ? STDIN_FILENO : -1, .events = POLLIN, .revents = 0};
    if (poll(&keyboard, 1, static_cast<int>(left.count())) <= 0) continue;
    char key = 0;
    if (read(STDIN_FILENO, &key, 1) != 1) return 'q';
    if (key != '\x1b') return key;
    // The rest of the sequence may have digits, which would pass for keys.
    tcflush(STDIN_FILENO, TCIFLUSH);
  }
}

}  // namespace stillcached::client
