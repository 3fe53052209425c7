#include "client/base/interruption.h"

#include <sys/eventfd.h>

#include <cerrno>
#include <cstddef>
#include <system_error>

namespace stillcached::client {
namespace {

volatile std::sig_atomic_t pending_signal = 0;
/// An eventfd, created on first use and never closed.
volatile std::sig_atomic_t wake_descriptor = -1;

void record_signal(int signal) {
  const int saved_errno = errno;
  pending_signal = signal;
  if (wake_descriptor >= 0) eventfd_write(wake_descriptor, 1);
  errno = saved_errno;
}

}  // namespace

InterruptionScope::InterruptionScope() {
  // SA_RESTART is left out, so that a blocking call returns with EINTR.
  struct sigaction action{};
  action.sa_handler = record_signal;
  for (std::size_t number = 0; number < kSignals.size(); ++number) {
    sigaction(kSignals[number], nullptr, &saved_actions_[number]);
    // A signal that is ignored, as under nohup, stays ignored.
    if (saved_actions_[number].sa_handler != SIG_IGN) sigaction(kSignals[number], &action, nullptr);
  }
}

InterruptionScope::~InterruptionScope() {
  for (std::size_t number = 0; number < kSignals.size(); ++number) {
    sigaction(kSignals[number], &saved_actions_[number], nullptr);
  }
}

void throw_if_interrupted() {
  const int signal = pending_signal;
  if (signal == 0) return;
  pending_signal = 0;
  eventfd_t count = 0;
  if (wake_descriptor >= 0) eventfd_read(wake_descriptor, &count);
  throw Interrupted(signal);
}

int interruption_descriptor() {
  if (wake_descriptor < 0) wake_descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (wake_descriptor < 0) throw std::system_error(errno, std::generic_category(), "eventfd");
  return wake_descriptor;
}

}  // namespace stillcached::client
