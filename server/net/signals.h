#pragma once

#include <optional>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// SIGHUP and the signals that stop the server, as a descriptor. They stay blocked for good, so
/// they wait until they are taken, and interrupt no thread. Must be made before any other thread.
///
/// Asio's signal_set has a handler, which ThreadSanitizer now and then fails to run.
class Signals {
 public:
  /// Throws if the kernel refuses.
  Signals();

  /// Is readable while a signal waits.
  int descriptor() const { return pending_.get(); }

  std::optional<int> take();

  /// One that waits to be taken, and goes on waiting. For any thread.
  static std::optional<int> waiting_stop_signal();

 private:
  FileDescriptor pending_;
};

}  // namespace stillcached
