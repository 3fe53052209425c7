#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "server/replication/coordination/node.h"

namespace stillcached::replication {

/// How a node was started.
struct Settings {
  /// The group's name in etcd. Empty without etcd.
  std::string group = {};
  std::optional<std::string> replica_of = std::nullopt;
  /// Where the other nodes reach this one, as HOST:PORT. Without etcd the host may be empty, and a
  /// peer then takes the one that the link came from.
  std::string address = {};
  bool is_synchronous = false;
  /// How many nodes, the primary included, must be in sync for a write to be accepted.
  std::size_t min_in_sync = 1;
  std::chrono::seconds lease{3};
};

/// What a node found in its pool when it started.
struct PoolAtStart {
  /// As last stored, but without `whole_since_start` if this start has dropped items.
  GroupRecord record = {};
  /// The pool was not closed, and nothing shows that it kept every write: the machine has lost
  /// power, or the file is a copy of a pool that was in use.
  bool may_have_lost_writes = false;
  /// How far it had applied or made the stream of `record.term`, to within about a second.
  Position position = 0;
};

/// For `stats replication` and the pages of --metrics.
struct Status {
  enum class State { catching_up, in_sync, disconnected };

  struct Peer {
    std::string address;
    Role role = Role::replica;
    State state = State::disconnected;
    Position lag_changes = 0;
    std::chrono::milliseconds lag{};
  };

  Role role = Role::replica;          ///< `primary` also for a server that has never had a replica
  State state = State::disconnected;  ///< `in_sync` on a primary
  std::uint64_t group_id = 0;
  std::uint64_t term = 0;
  /// Of a replica, behind its primary.
  Position lag_changes = 0;
  std::chrono::milliseconds lag{};
  /// A primary's replicas, or a replica's primary and the other nodes that it knows of.
  std::vector<Peer> peers = {};
  /// On a primary, with itself.
  std::size_t in_sync_nodes = 0;
  std::optional<bool> reaches_etcd = std::nullopt;  ///< nothing without etcd
  /// Why this node follows nobody, or may not stand, if so.
  std::string trouble = {};
};

/// Decides who is primary and who is in sync, and acts through a Node. It has no socket, no thread
/// and no clock of its own, so a simulation can run it. Not thread-safe.
///
/// Each call is told the time, which was read before the call. The process may be paused for any
/// time between that reading and the call's actions.
class Coordinator {
 public:
  static constexpr std::chrono::milliseconds kTickInterval{50};

  virtual ~Coordinator() = default;

  /// Called once before any other event, and then every kTickInterval.
  virtual void tick(Instant now) = 0;

  /// The link was made by Node::connect, or by another node from `peer_host`, which has logged in.
  virtual void on_link_opened(Instant now, LinkId link, std::string_view peer_host) = 0;
  /// `reason` is a part of a line for the log, such as "the login was refused". A link that could
  /// not be made closes without having opened.
  virtual void on_link_closed(Instant now, LinkId link, std::string_view reason) = 0;
  /// `message` is untrusted input.
  virtual void on_message(Instant now, LinkId link, std::string_view message) = 0;
  /// On a replica: the walk has ended. Its items are those of the primary at the applied position.
  virtual void on_copied(Instant now, LinkId link) = 0;

  virtual void on_etcd_reply(Instant now, etcd::RequestId id, const etcd::Reply& reply) = 0;

  /// Node::answer_promotion follows exactly once, within a bounded time.
  virtual void promote(Instant now, PromotionId id, bool is_forced) = 0;

  /// The server is about to stop. Events go on until `has_stopped`, which comes within a bounded
  /// time. A primary under etcd hands its role over meanwhile.
  virtual void stop(Instant now) = 0;
  virtual bool has_stopped() const = 0;

  virtual Status status(Instant now) const = 0;
};

/// Returns the coordinator that `settings` ask for. Until it says otherwise, `node` serves nothing.
std::unique_ptr<Coordinator> make_coordinator(Node& node, Settings settings, PoolAtStart pool);

}  // namespace stillcached::replication
