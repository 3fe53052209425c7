#pragma once

#include <chrono>
#include <cstddef>
#include <list>
#include <memory>
#include <string_view>

#include "server/commands/conversation.h"
#include "server/net/worker.h"

namespace stillcached {

/// A client's connection, or a UDP port: a Conversation together with its socket. One worker owns
/// it, and only that worker's thread uses it.
///
/// At any time it is in exactly one place: waiting on its socket, in a queue of its worker, or in
/// the current turn. While the worker is serving it, it is closed only in its own turn, so no queue
/// is left with a dangling pointer and no reference count is needed.
struct Connection : Conversation {
  using Time = std::chrono::steady_clock::time_point;

  enum class Wait { none, for_input, for_room };

  Connection(Arrival& arrival, const Options& options)
      : Conversation(arrival.framing, options),
        framing(arrival.framing),
        socket(std::move(arrival.socket)),
        transport(std::move(arrival.transport)),
        entry(std::move(arrival.entry)) {
    is_datagram = arrival.is_datagram;
    allows_zero_copy = transport->plain_socket() >= 0;
    descriptor = entry->descriptor;
  }

  std::string sender() const override {
    return transport->sender().value_or(entry->place.address());
  }

  void show(SocketState state) const { entry->state.store(state, std::memory_order_relaxed); }

  bool awaits_client() const { return wait != Wait::none && !is_datagram; }

  const protocol::Framing framing;
  FileDescriptor socket;
  std::unique_ptr<Transport> transport;
  /// Destroyed before the socket is closed. So a client that sees the close can reconnect at once,
  /// even if the server was at its connection limit.
  ConnectionTable::Ticket entry;
  std::list<Connection>::iterator place;

  Wait wait = Wait::none;
  /// Whether the socket may hold input that Readiness will not report again.
  bool has_unread_input = false;
  /// See Readiness::Change::breaks_reads.
  bool has_broken_reads = false;
  Time last_progress;
  /// The start of the turn that last read from the socket. All unanswered commands were complete by
  /// then, so their latency is measured from this time.
  Time last_input;
  /// Once it is set, the connection's next turn closes it.
  std::string_view reason_to_close;
};

}  // namespace stillcached
