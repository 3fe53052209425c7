#pragma once

#include <deque>
#include <memory>
#include <string>

#include "server/options.h"
#include "server/statistics.h"
#include "server/worker.h"

namespace stillcached {

/// The main thread's loop: it accepts connections, and hears the signals that stop the server.
///
/// From construction on, clients can connect and signals are noted; both wait for `serve`.
class Listeners {
 public:
  /// Throws if an address cannot be listened on.
  explicit Listeners(const Options& options);
  ~Listeners();

  /// Such as "127.0.0.1:11211, [::1]:11211".
  std::string addresses() const;

  /// Deals connections out to `workers` until a stop signal comes, and returns that signal.
  int serve(std::deque<Worker>& workers, ConnectionCounters& counters);

 private:
  class Loop;

  std::unique_ptr<Loop> loop_;
};

}  // namespace stillcached
