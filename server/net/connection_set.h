#pragma once

#include <list>
#include <string_view>

#include "server/commands/pipeline.h"
#include "server/commands/services.h"
#include "server/net/buffer_pool.h"
#include "server/net/connection.h"
#include "server/net/scheduler.h"

namespace stillcached {

/// Owns a worker's connections, from when they arrive until they are closed. Not thread-safe.
///
/// A `reason` is what `watch connevents` reports. Closing destroys the connection. That is safe at
/// any time, except while the connection is part of the batch that is being read, run or written.
class ConnectionSet {
 public:
  ConnectionSet(const Services& services, Pipeline& pipeline, BufferPool& buffers,
                Scheduler& scheduler)
      : services_(services), pipeline_(pipeline), buffers_(buffers), scheduler_(scheduler) {}

  void open(NewConnection accepted);

  /// For a connection that has failed, or that its client has closed.
  void close(Connection& connection, std::string_view reason);
  /// For a connection that the server ends on its own initiative. A TLS client is told first.
  void shut_down(Connection& connection, std::string_view reason);
  /// For a connection that has run `replicate`. It leaves this set, and stays open.
  void hand_to_replication(Connection& connection);
  void close_all(std::string_view reason);

  /// `visit` may close the connection that it is given, but no other.
  template <typename Visit>
  void for_each(Visit visit) {
    for (auto next = connections_.begin(); next != connections_.end();) visit(*next++);
  }

 private:
  void release_parts(Connection& connection);

  const Services& services_;
  Pipeline& pipeline_;
  BufferPool& buffers_;
  Scheduler& scheduler_;
  std::list<Connection> connections_;
};

}  // namespace stillcached
