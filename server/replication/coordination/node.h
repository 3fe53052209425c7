/// What a Coordinator can do to the server that it runs in. The server implements this with sockets
/// and a store, and the simulation with a model of them.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/pool/group_record.h"
#include "server/replication/coordination/etcd_messages.h"

namespace stillcached::replication {

/// A reading of this machine's clock that never jumps, and runs on through a suspension.
using Instant = std::chrono::milliseconds;

/// How many changes a primary has streamed in its term. Later terms start again at zero.
using Position = std::uint64_t;

/// Names one connection between a primary and a replica. A node never uses a number twice.
using LinkId = std::uint64_t;

/// Names one run of the command `promote`.
using PromotionId = std::uint64_t;

/// What clients get from this node. Commands that touch no item, such as `stats`, always run.
struct Service {
  enum class Kind {
    none,     ///< reads and writes are refused
    replica,  ///< reads are answered until `until`, and writes are refused
    primary,
    paused,  ///< as primary, but requests that have not begun wait, for a handover
  };

  Kind kind = Kind::none;
  /// From this time on a primary holds its replies, and a replica refuses reads. The workers check
  /// it themselves before each send, so it holds even if the coordinator is never called again.
  Instant until{};

  // The rest is for a primary.

  /// Each reply is held until all these replicas have applied every change that it could have seen.
  /// A link that has closed applies nothing more, so it holds replies for as long as it is listed.
  std::vector<LinkId> awaited_links = {};
  /// Writes are refused, and the connections whose writes are still held are closed unanswered.
  bool has_too_few_in_sync = false;
  /// A write waits if it could get a CAS id at or above this.
  std::uint64_t cas_limit = UINT64_MAX;

  bool operator==(const Service&) const = default;
};

/// No call blocks for longer than a sync of the pool, and none calls the coordinator back.
class Node {
 public:
  virtual ~Node() = default;

  // The pool.

  /// Returns once the record is durable, and with it every change that was applied before.
  virtual void store(const GroupRecord& record) = 0;
  virtual bool has_items() = 0;
  /// A number above every CAS id that this pool has chosen so far.
  virtual std::uint64_t next_cas_id() = 0;
  virtual std::uint64_t random_number() = 0;

  // Clients.

  /// Returns once no request runs under the former Service any more. So after `paused`, the stream
  /// holds every write of a client.
  virtual void serve(const Service& service) = 0;
  /// Ends the link to the primary, if any, and then starts a new stream at position zero. From now
  /// on the pool chooses no CAS id below `least_cas_id`. Call it before serving as primary.
  virtual void begin_term(std::uint64_t term, std::uint64_t least_cas_id) = 0;
  /// Sets Service::Kind::none, and closes the connections of all clients and replicas. Replies that
  /// are still held are never sent. Those that the last Service allowed to go are sent first.
  virtual void end_term() = 0;
  /// Answers the client that ran `promote`. An empty `refusal` means that this node is the primary.
  virtual void answer_promotion(PromotionId id, std::string_view refusal) = 0;

  // Links. Messages arrive whole and in order, or else the link closes. They overtake the changes
  // that wait to be sent. A link that is cut or whose peer is paused may stay open for any time.

  /// Connects to a node, and logs in. Coordinator::on_link_opened or on_link_closed follows. Ends
  /// the link that an earlier call has made.
  virtual LinkId connect(const std::string& address) = 0;
  /// `message` has at most 4 KiB. Has no effect if the link has closed.
  virtual void send(LinkId link, std::string_view message) = 0;
  /// Sends the messages that wait, if that needs no waiting. No change from the link is applied
  /// after this returns, and no event of it follows.
  virtual void disconnect(LinkId link) = 0;

  /// On the primary: lets the replica at `link` have a walk and the stream.
  virtual void allow_copy(LinkId link) = 0;
  /// On a replica: asks for them. Its items then change, and are no whole copy of anything until
  /// Coordinator::on_copied. `term` is the primary's.
  virtual void begin_copy(LinkId link, std::uint64_t term) = 0;

  /// On the primary: the position of the last change.
  virtual Position stream_position() = 0;
  /// How far the replica of an open link has applied the stream, as far as this end knows. It
  /// counts as a copy only once the walk has ended.
  virtual Position applied_position(LinkId link) = 0;

  // The rest of the world.

  /// Coordinator::on_etcd_reply follows exactly once, within `timeout` unless this process is
  /// paused. Requests may overlap. One that has failed may still take effect, at any later time.
  virtual void ask_etcd(etcd::RequestId id, const etcd::Request& request,
                        std::chrono::milliseconds timeout) = 0;

  /// Each writes one line to the server's log.
  virtual void notice(std::string_view message) = 0;
  virtual void warn(std::string_view message) = 0;
};

}  // namespace stillcached::replication
