#pragma once

#include <memory>

#include "core/base/file_descriptor.h"
#include "protocol/codec.h"
#include "server/monitoring/connection_table.h"
#include "server/net/transport.h"

namespace stillcached {

/// A newly accepted client socket, or a UDP port, that the main thread hands to a worker.
struct NewConnection {
  FileDescriptor socket;
  std::unique_ptr<Transport> transport;
  ConnectionTable::Ticket entry;
  protocol::Framing framing = protocol::Framing::either;
  bool is_datagram = false;
};

}  // namespace stillcached
