#pragma once

#include <cstddef>
#include <memory>

#include "core/base/file_descriptor.h"
#include "server/commands/services.h"
#include "server/net/transport.h"

namespace stillcached {

/// A client's socket, or a UDP port, on its way to a worker.
struct Arrival {
  FileDescriptor socket;
  std::unique_ptr<Transport> transport;
  ConnectionTable::Ticket entry;
  protocol::Framing framing = protocol::Framing::either;
  bool is_datagram = false;
};

/// A thread with an Asio loop, a pipeline, and connections of its own. Destroying it closes them.
class Worker {
 public:
  Worker(const Services& services, std::size_t number);
  ~Worker();

  /// Thread-safe.
  void adopt(Arrival arrival);

 private:
  class Loop;

  std::unique_ptr<Loop> loop_;
};

}  // namespace stillcached
