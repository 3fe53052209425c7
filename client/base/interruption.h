#pragma once

#include <array>
#include <csignal>
#include <exception>

namespace stillcached::client {

/// Thrown to unwind a command after a signal such as Ctrl-C. The prompt carries on after SIGINT.
/// Otherwise `main` catches it and raises the signal again, so that the shell sees the real cause.
struct Interrupted : std::exception {
  explicit Interrupted(int number) : signal(number) {}
  const char* what() const noexcept override { return "interrupted"; }

  int signal;
};

/// Catches SIGINT, SIGTERM and SIGHUP for as long as it lives. Code that must clean up, by
/// restoring the terminal or removing a half-written file, holds one. Such a signal then makes the
/// current or next wait throw Interrupted, and does not end the process. Scopes may nest.
class InterruptionScope {
 public:
  InterruptionScope();
  InterruptionScope(const InterruptionScope&) = delete;
  InterruptionScope& operator=(const InterruptionScope&) = delete;
  ~InterruptionScope();

 private:
  static constexpr std::array kSignals = {SIGINT, SIGTERM, SIGHUP};

  std::array<struct sigaction, kSignals.size()> saved_actions_{};
};

/// Throws Interrupted if a signal has been caught since the last call.
void throw_if_interrupted();

/// Returns a descriptor that is readable while throw_if_interrupted() has a signal to report. An
/// event loop waits for it, since Asio resumes a wait that a signal has interrupted. The caller
/// must not read or close it. Throws std::system_error if it cannot be created.
int interruption_descriptor();

}  // namespace stillcached::client
