#include "client/base/interruption.h"

#include <cstddef>

namespace stillcached::client {
namespace {

volatile std::sig_atomic_t pending_signal = 0;

}  // namespace

Interruptible::Interruptible() {
  // Without SA_RESTART, so that a call that blocks returns.
  struct sigaction action{};
  action.sa_handler = [](int signal) { pending_signal = signal; };
  for (std::size_t number = 0; number < kSignals.size(); ++number) {
    sigaction(kSignals[number], nullptr, &earlier_[number]);
    // As under nohup.
    if (earlier_[number].sa_handler != SIG_IGN) sigaction(kSignals[number], &action, nullptr);
  }
}

Interruptible::~Interruptible() {
  for (std::size_t number = 0; number < kSignals.size(); ++number) {
    sigaction(kSignals[number], &earlier_[number], nullptr);
  }
}

void throw_if_interrupted() {
  const int signal = pending_signal;
  if (signal == 0) return;
  pending_signal = 0;
  throw Interrupted(signal);
}

}  // namespace stillcached::client
