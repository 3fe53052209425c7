#pragma once

#include <cstddef>
#include <memory>

#include "core/base/file_descriptor.h"
#include "server/commands/services.h"
#include "server/net/transport.h"

namespace stillcached {

/// A newly accepted client socket, or a UDP port, that the main thread hands to a worker.
struct Arrival {
  FileDescriptor socket;
  std::unique_ptr<Transport> transport;
  ConnectionTable::Ticket entry;
  protocol::Framing framing = protocol::Framing::either;
  bool is_datagram = false;
};

/// A thread that serves connections, with its own Asio loop and pipeline. Destroying the worker
/// stops the thread and closes its connections.
class Worker {
 public:
  Worker(const Services& services, std::size_t number);
  ~Worker();

  /// Hands a connection to this worker. Thread-safe.
  void adopt(Arrival arrival);

 private:
  class Loop;

  std::unique_ptr<Loop> loop_;
};

}  // namespace stillcached
