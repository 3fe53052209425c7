#pragma once

#include <array>
#include <csignal>
#include <exception>

namespace stillcached::client {

/// Unwinds a command. `main` then dies of the signal, as the shell expects.
struct Interrupted : std::exception {
  explicit Interrupted(int number) : signal(number) {}
  const char* what() const noexcept override { return "interrupted"; }

  int signal;
};

/// While one lives, a signal that would end the process makes the next wait throw Interrupted
/// instead, so that a terminal or a half-written file can be put in order. They may nest.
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
