#pragma once

#include <chrono>
#include <cstddef>
#include <list>
#include <memory>
#include <string>

#include <boost/intrusive/list.hpp>

#include "server/commands/conversation.h"
#include "server/net/new_connection.h"

namespace stillcached {

/// What a parked connection waits for. See Scheduler::park.
enum class Wait {
  none,       ///< it is not parked
  input,      ///< its client has to send more
  room,       ///< its client has to read, so that the socket takes more output
  sync,       ///< its output reveals something that is not durable yet
  replicas,   ///< its output reveals something that a replica lacks, or the lease has run out
  promotion,  ///< it has run `promote`
  space,      ///< a write needs the cleaner or a rehash thread to make room, or is throttled
  pages,      ///< a request needs records or a value that are being read from the disk
  events,     ///< it has run `watch`
};

/// Lets a connection be in one ConnectionQueue at a time, which it leaves when it is destroyed.
using QueueLink =
    boost::intrusive::list_base_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

/// A client's connection, or a UDP port: a Conversation together with its socket. One worker owns
/// it, and only that worker's thread uses it.
///
/// At any time it is parked, or ready for the next turn, or being served in the current one.
struct Connection : Conversation, QueueLink {
  using Time = std::chrono::steady_clock::time_point;

  Connection(NewConnection accepted, const Options& options)
      : Conversation(accepted.framing, options),
        framing(accepted.framing),
        socket(std::move(accepted.socket)),
        transport(std::move(accepted.transport)),
        entry(std::move(accepted.entry)) {
    is_datagram = accepted.is_datagram;
    allows_zero_copy = is_plain_stream();
    descriptor = entry->descriptor;
  }

  std::string sender() const override {
    return transport->sender().value_or(entry->endpoint.address());
  }

  /// Sets what `stats conns` shows.
  void show_state(SocketState state) const { entry->state.store(state, std::memory_order_relaxed); }

  /// Whether it is TCP without TLS, or a unix socket.
  bool is_plain_stream() const { return transport->plain_socket() >= 0; }
  bool awaits_client() const { return (wait == Wait::input || wait == Wait::room) && !is_datagram; }

  const protocol::Framing framing;
  FileDescriptor socket;
  std::unique_ptr<Transport> transport;
  /// Destroyed before the socket is closed. So a client that sees the close can reconnect at once,
  /// even if the server was at its connection limit.
  ConnectionTable::Ticket entry;
  std::list<Connection>::iterator position;  ///< in its ConnectionSet

  Wait wait = Wait::none;
  /// Whether the socket may hold input that the SocketSet will not report again.
  bool has_unread_input = false;
  /// Set once a short read no longer shows that the socket is drained. Such a read may have stopped
  /// at the end of the stream, at an error or at an urgent byte.
  bool may_read_short = false;
  Time last_progress = std::chrono::steady_clock::now();
  /// The start of the turn that last read from the socket. All unanswered commands were complete by
  /// then, so their latency is measured from this time.
  Time last_input;
};

/// Connections in the order in which they were added. It does not own them, and never allocates.
using ConnectionQueue =
    boost::intrusive::list<Connection, boost::intrusive::constant_time_size<false>>;

}  // namespace stillcached
