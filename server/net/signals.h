#pragma once

#include <optional>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// Receives SIGHUP and the signals that stop the server through a descriptor (signalfd). The
/// signals stay blocked permanently, so they remain pending until they are taken, and never
/// interrupt a thread. Must be constructed before any other thread starts.
///
/// Asio's signal_set is not used, because it relies on a signal handler, which ThreadSanitizer
/// sometimes fails to run.
class Signals {
 public:
  /// Throws if the kernel refuses.
  Signals();

  /// This descriptor is readable while a signal is pending.
  int descriptor() const { return pending_.get(); }

  std::optional<int> take();

  /// Returns a pending stop signal, if there is one, and leaves it pending. Any thread may call
  /// this.
  static std::optional<int> waiting_stop_signal();

 private:
  FileDescriptor pending_;
};

}  // namespace stillcached
