#pragma once

#include <chrono>
#include <cstddef>
#include <list>
#include <memory>
#include <string_view>

#include "server/commands/conversation.h"
#include "server/net/worker.h"

namespace stillcached {

/// At any time it is in exactly one place: waiting on its socket, in a queue of its worker, or in
/// the turn. It is closed only in the turn, so nothing else needs to keep it alive.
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
  /// Goes before the socket, so that a client that sees the close may connect again at the limit.
  ConnectionTable::Ticket entry;
  std::list<Connection>::iterator place;

  Wait wait = Wait::none;
  /// Whether the socket may hold input of which Readiness will not tell again.
  bool has_unread_input = false;
  /// See Readiness::Change::breaks_reads.
  bool has_broken_reads = false;
  Time last_progress;
  /// When the turn began that last read from it, and so completed all of its unanswered commands.
  Time last_input;
  /// Once it is set, the connection's next turn closes it.
  std::string_view reason_to_close;
};

}  // namespace stillcached
