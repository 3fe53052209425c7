#pragma once

#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

#include "server/commands/pipeline.h"
#include "server/commands/services.h"
#include "server/net/buffer_pool.h"
#include "server/net/connection_limits.h"
#include "server/net/connection_set.h"
#include "server/net/scheduler.h"
#include "server/net/transfer_queue.h"

namespace stillcached {

/// Serves the connections that the Scheduler has woken. It takes them in batches: it reads from all
/// connections of a batch, has the pipeline run their requests, and sends the replies. Each
/// connection is then parked, woken for the next turn, or closed. Not thread-safe.
///
/// A connection is read only when all its earlier requests are answered and the replies are sent.
/// That is what bounds both of its buffers.
class TurnRunner {
 public:
  /// The other parts of the same worker.
  struct Parts {
    Pipeline& pipeline;
    BufferPool& buffers;
    Scheduler& scheduler;
    ConnectionSet& connections;
    ConnectionLimits& limits;
  };

  TurnRunner(const Services& services, WorkerCounters& counters, const Parts& parts);

  /// Serves each connection in `ready` once, and leaves the queue empty.
  void run(ConnectionQueue& ready);

  /// The pipeline's ZeroCopyValues::Sender. It runs inside a batch, so it neither closes nor parks
  /// the connection. If the send fails, the later write of the rest meets the same error.
  std::size_t send_during_batch(Conversation& conversation,
                                std::span<const std::string_view> parts);

  /// For the end of a primary's term, between turns. Sends the replies that may still go, as far as
  /// the sockets take them, and closes every client, so that it looks for the new primary.
  void close_clients();

 private:
  /// Limiting a batch keeps its epoch short, and keeps the first connection's replies from waiting
  /// for those of a thousand others.
  static constexpr std::size_t kConnectionsPerBatch = TransferQueue::kCapacity;

  // The steps of a batch, in order.
  void queue_read(Connection& connection);
  void after_read(Connection& connection, Transfer transfer);
  void join_batch(Connection& connection);
  void serve_batch();
  void after_write(Connection& connection, Transfer transfer);

  void run_transfers(void (TurnRunner::*after)(Connection&, Transfer));
  bool may_send(Connection& connection) const;
  void send_alone(Connection& connection);
  void send_events(Connection& watcher);
  void count_written(Connection& connection, std::size_t bytes);
  void record_latency(Connection& connection);
  void log_if_slow(Connection& connection);

  // Each of these ends the connection's turn.
  void finish_without_sending(Connection& connection);
  void schedule_next_step(Connection& connection);
  void park(Connection& connection, Wait wait);
  void park_or_close(Connection& connection, Transfer::State state);
  void end_datagram(Connection& port);

  const Options& options_;
  Monitor& monitor_;
  Store& store_;
  replication::ClientGate& gate_;
  WorkerCounters& counters_;
  Pipeline& pipeline_;
  BufferPool& buffers_;
  Scheduler& scheduler_;
  ConnectionSet& connections_;
  ConnectionLimits& limits_;
  TransferQueue transfers_;
  /// The connections that have a transfer queued in `transfers_`, in the same order.
  std::vector<Connection*> transferring_;
  std::vector<Conversation*> batch_;
  std::vector<Conversation*> sent_during_batch_;
  // When the turn began.
  Connection::Time now_;
  UnixTime unix_time_ = 0;
  /// When the turn's latest batch ended, or else `now_`.
  Connection::Time ran_at_;
};

}  // namespace stillcached
