#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <memory>
#include <string>

#include "server/net/sockets.h"
#include "server/net/tls.h"
#include "server/net/worker.h"

namespace stillcached {

/// The main thread's loop: it accepts connections and handles signals. Must outlive the workers.
///
/// From construction on, signals are queued. Neither signals nor clients are handled until `serve`
/// is called.
class Listeners {
 public:
  /// `tls` may be null if no socket uses it.
  Listeners(const Limits& limits, Monitor& monitor, TlsContext* tls);
  ~Listeners();

  void add(ServerSocket socket);

  /// Lists the addresses for the log, such as "127.0.0.1:11211, [::1]:11211 (TLS)".
  std::string addresses() const;

  /// Has `serve` run `action` every `period`. There is one such action at most.
  void repeat(std::chrono::microseconds period, std::function<void()> action);

  /// Hands new connections to `workers` in turn, and calls `on_hangup` for each SIGHUP. Runs until
  /// a stop signal arrives, and returns that signal.
  int serve(std::deque<Worker>& workers, const std::function<void()>& on_hangup);

 private:
  class Loop;

  std::unique_ptr<Loop> loop_;
};

}  // namespace stillcached
