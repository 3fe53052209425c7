#include "server/net/signals.h"

#include <sys/signalfd.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <system_error>

namespace stillcached {
namespace {

constexpr std::array kStopSignals = {SIGINT, SIGTERM, SIGUSR1};

}  // namespace

Signals::Signals() {
  sigset_t wanted;
  sigemptyset(&wanted);
  sigaddset(&wanted, SIGHUP);
  for (const int signal : kStopSignals) sigaddset(&wanted, signal);
  pending_ = FileDescriptor(signalfd(-1, &wanted, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!pending_) throw std::system_error(errno, std::generic_category(), "cannot wait for signals");
  pthread_sigmask(SIG_BLOCK, &wanted, nullptr);
}

std::optional<int> Signals::take() {
  signalfd_siginfo signal{};
  if (read(pending_.get(), &signal, sizeof(signal)) <= 0) return std::nullopt;
  return static_cast<int>(signal.ssi_signo);
}

std::optional<int> Signals::waiting_stop_signal() {
  sigset_t waiting;
  sigpending(&waiting);
  for (const int signal : kStopSignals) {
    if (sigismember(&waiting, signal) == 1) return signal;
  }
  return std::nullopt;
}

}  // namespace stillcached
