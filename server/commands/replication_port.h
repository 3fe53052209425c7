#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "server/replication/stream/client_gate.h"

namespace stillcached {

struct NewConnection;
struct Login;

/// One run of the command `promote`.
struct Promotion {
  /// Set last. Only then may `refusal` be read.
  std::atomic<bool> is_answered{false};
  std::string refusal;  ///< empty if this node is the primary
};

/// All that the workers need of replication. Thread-safe.
class ReplicationPort {
 public:
  virtual ~ReplicationPort() = default;

  virtual replication::ClientGate& gate() = 0;

  /// Returns at once. The answer follows within a bounded time.
  virtual std::shared_ptr<const Promotion> promote(bool is_forced) = 0;

  virtual bool has_room_for_replica() const = 0;
  /// Takes over a connection that has run `replicate`. It ends if `login` is revoked.
  virtual void adopt_replica(NewConnection connection, std::shared_ptr<const Login> login) = 0;
};

}  // namespace stillcached
