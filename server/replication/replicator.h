#pragma once

#include <cstdint>
#include <memory>

#include "server/commands/replication_port.h"
#include "server/config/credentials.h"
#include "server/monitoring/monitor.h"
#include "server/net/tls.h"

namespace stillcached::replication {

/// Throws UsageError if a file that replication needs cannot be used. A Replicator would too, but
/// only once the pool has been opened.
void check_files(const ReplicationOptions& options);

/// A server's replication: the stream of its changes, its links to other nodes, and the thread that
/// runs its Coordinator. Every server has one, since any may get a replica. Until then it only
/// sleeps. It must outlive the workers and the store's own threads.
class Replicator final : public ReplicationPort {
 public:
  /// `tls` may be null. `port` is the server's TCP port. Throws UsageError.
  Replicator(const Options& options, Store& store, Monitor& monitor, const Credentials& credentials,
             TlsContext* tls, std::uint16_t port);
  ~Replicator() override;

  /// Returns once clients may be served. Requires that the store's threads run.
  void start();
  /// Hands the primary's role over, if it can, and ends the links. Takes a bounded time. The
  /// workers should still run, so that they send the last replies.
  void stop();

  ClientGate& gate() override;
  std::shared_ptr<const Promotion> promote(bool is_forced) override;
  bool has_room_for_replica() const override;
  void adopt_replica(NewConnection connection, std::shared_ptr<const Login> login) override;

 private:
  class Loop;

  std::unique_ptr<Loop> loop_;
};

}  // namespace stillcached::replication
