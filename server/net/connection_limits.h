#pragma once

#include "server/config/options.h"
#include "server/monitoring/counters.h"
#include "server/net/buffer_pool.h"
#include "server/net/connection_set.h"

namespace stillcached {

/// Closes the connections of a worker that may not stay: those that hold buffers beyond
/// read_buf_mem_limit, are idle for longer than idle_timeout, or whose login has been revoked. Not
/// thread-safe.
///
/// The `enforce` functions close only connections that wait for their client, so they may be called
/// between the batches of a turn.
class ConnectionLimits {
 public:
  ConnectionLimits(const Options& options, WorkerCounters& counters, BufferPool& buffers,
                   ConnectionSet& connections)
      : options_(options), counters_(counters), buffers_(buffers), connections_(connections) {}

  void enforce_all();

  /// While the buffers are over their limit, closes connections that hold buffers, starting with
  /// the one that has made no progress for the longest. Costs next to nothing otherwise.
  void enforce_buffer_limit();

  /// Requires Connection::has_lost_its_login.
  void close_for_lost_login(Connection& connection);

 private:
  void close_for_buffers(Connection& connection);
  void enforce_logins();
  void enforce_idle_timeout();

  const Options& options_;
  WorkerCounters& counters_;
  BufferPool& buffers_;
  ConnectionSet& connections_;
};

}  // namespace stillcached
