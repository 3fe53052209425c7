#include "client/terminal/password.h"

#include <fcntl.h>
#include <sys/file.h>
#include <termios.h>

#include "client/base/files.h"
#include "client/terminal/screen.h"

namespace stillcached::client {
namespace {

/// Turns the terminal's echo off while a password is typed, and restores it on destruction. Only
/// the final newline is echoed.
class EchoGuard {
 public:
  EchoGuard(int terminal, const termios& mode) : terminal_(terminal), saved_mode_(mode) {
    termios hidden = mode;
    hidden.c_lflag = (mode.c_lflag & ~ECHO) | ECHONL | ICANON;
    // Ctrl-Z and the quit key are disabled, because they would return to the shell with echo off.
    hidden.c_cc[VSUSP] = hidden.c_cc[VQUIT] = _POSIX_VDISABLE;
    tcsetattr(terminal_, TCSAFLUSH, &hidden);
  }
  EchoGuard(const EchoGuard&) = delete;
  EchoGuard& operator=(const EchoGuard&) = delete;
  ~EchoGuard() { tcsetattr(terminal_, TCSANOW, &saved_mode_); }

 private:
  InterruptionScope interruption_scope_;
  const int terminal_;
  const termios saved_mode_;
};

}  // namespace

std::optional<std::string> ask_for_password(std::string_view question) {
  constexpr std::size_t kMaxTypedBytes = 4096;
  const Descriptor lock = open_terminal_lock();
  flock(lock.get(), LOCK_EX);
  const Descriptor terminal(open("/dev/tty", O_RDWR | O_CLOEXEC));
  termios mode{};
  if (tcgetattr(terminal.get(), &mode) != 0) return std::nullopt;

  const EchoGuard hidden(terminal.get(), mode);
  Output output(terminal.get(), "the terminal");
  output.write(question);
  output.flush();
  InputFile input(terminal.get(), "the terminal");
  const std::string_view line = input.read_line(kMaxTypedBytes);
  if (!line.ends_with('\n')) return std::nullopt;
  return std::string(line.substr(0, line.size() - 1));
}

}  // namespace stillcached::client
