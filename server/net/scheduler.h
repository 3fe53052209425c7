#pragma once

#include <functional>

#include <boost/asio/io_context.hpp>

#include "core/store.h"
#include "server/net/connection.h"
#include "server/net/socket_set.h"
#include "server/net/wait_queues.h"

namespace stillcached {

/// Decides when a worker's connections run. A connection that cannot go on is parked here, whatever
/// it waits for, and is woken when that is there. The connections that are awake are served
/// together, in a turn. Not thread-safe.
///
/// Each turn is a handler of the worker's io_context, so timers and posted work run between turns.
///
/// To wait for something new, add a value to Wait and a case to `park`. If it is the end of an
/// operation that belongs to one connection, have the operation's handler call `wake`. Otherwise
/// give it one of the queues of wait_queues.h.
class Scheduler {
 public:
  /// Serves the connections of a turn. It must take each of them out of the queue, and then park,
  /// wake or close it.
  using RunTurn = std::function<void(ConnectionQueue&)>;

  Scheduler(boost::asio::io_context& io, Store& store, replication::ClientGate& gate,
            RunTurn run_turn);

  /// Returns false if the kernel refuses to watch another socket.
  [[nodiscard]] bool add(Connection& connection) { return sockets_.add(connection); }
  void remove(Connection& connection) { sockets_.remove(connection); }

  /// Leaves the connection out of the turns until what it waits for is there. It may be woken
  /// sooner, so it has to check again. Requires that it is in no queue.
  void park(Connection& connection, Wait wait);

  /// Puts the connection last in the next turn, whether it is parked or has just been served.
  void wake(Connection& connection);

 private:
  void wake_after_read(Connection& connection);
  void admit_some_after_read();
  void post_turn();
  void start_turn();

  boost::asio::io_context& io_;
  Store& store_;
  const RunTurn run_turn_;
  ConnectionQueue ready_;
  ConnectionQueue ready_after_read_;
  bool is_turn_due_ = false;  ///< a turn is posted or running
  SocketSet sockets_;
  PolledQueue space_waits_;
  PolledQueue event_waits_;
  NotifiedQueue sync_waits_;
  NotifiedQueue read_waits_;
  NotifiedQueue replica_waits_;
  const Subscribers::Subscription sync_listener_;
  const Subscribers::Subscription read_listener_;
  const Subscribers::Subscription release_listener_;
};

}  // namespace stillcached
