#pragma once

#include <cstddef>
#include <memory>

#include "server/commands/services.h"
#include "server/net/new_connection.h"

namespace stillcached {

/// A thread that serves connections, with its own Asio loop and pipeline. Destroying the worker
/// stops the thread and closes its connections.
///
/// The thread blocks only in its io_context. Its work is divided among four objects:
///  - the ConnectionSet owns the connections, and opens and closes them;
///  - the Scheduler parks a connection that has to wait, wakes it, and starts the turns;
///  - the TurnRunner reads the ready connections, runs their requests and sends the replies;
///  - ConnectionLimits closes connections that are idle or hold too much memory.
class Worker {
 public:
  /// Requires `services.replication`.
  Worker(const Services& services, std::size_t number);
  ~Worker();

  /// Hands a connection to this worker. Thread-safe.
  void adopt(NewConnection connection);

 private:
  class Loop;

  std::unique_ptr<Loop> loop_;
};

}  // namespace stillcached
