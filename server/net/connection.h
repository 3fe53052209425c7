#pragma once

#include <chrono>
#include <cstddef>
#include <list>
#include <memory>
#include <string_view>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/basic_stream_descriptor.hpp>

#include "server/commands/conversation.h"
#include "server/net/handler_memory.h"
#include "server/net/worker.h"

namespace stillcached {

/// At any time it is in exactly one place: waiting on its socket, in a queue of its worker, or in
/// the turn. It is closed only in the turn, so nothing else needs to keep it alive.
struct Connection : Conversation {
  using Socket =
      boost::asio::posix::basic_stream_descriptor<boost::asio::io_context::executor_type>;
  using Time = std::chrono::steady_clock::time_point;

  Connection(boost::asio::io_context& io, Arrival& arrival, const Options& options)
      : Conversation(arrival.framing, options),
        framing(arrival.framing),
        socket(io),
        transport(std::move(arrival.transport)),
        entry(std::move(arrival.entry)) {
    is_datagram = arrival.is_datagram;
    descriptor = entry->descriptor;
  }

  void show(SocketState state) const { entry->state.store(state, std::memory_order_relaxed); }

  const protocol::Framing framing;
  HandlerMemory wait_memory;
  Socket socket;
  std::unique_ptr<Transport> transport;
  /// Goes before the socket, so that a client that sees the close may connect again at the limit.
  ConnectionTable::Ticket entry;
  std::list<Connection>::iterator place;

  bool awaits_client = false;
  Time last_progress;
  /// When the turn began that last read from it, and so completed all of its unanswered commands.
  Time last_input;
  /// Once it is set, the connection's next turn closes it.
  std::string_view reason_to_close;
};

}  // namespace stillcached
