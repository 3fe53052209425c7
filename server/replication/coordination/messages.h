/// What the coordinators at the two ends of a link say to each other.
///
/// A message is a byte for the version, a byte for its place in `Message`, and its fields in order.
/// A number takes eight bytes, the lowest first. A text is its length, as a number, and its bytes.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>

#include "server/replication/coordination/node.h"
#include "server/replication/coordination/timing.h"

namespace stillcached::replication {

/// What a node says about itself.
struct Introduction {
  std::string group = {};  ///< its name in etcd, if any
  std::string address = {};
  std::uint64_t run_id = 0;  ///< differs with each start of any server
  GroupRecord record = {};
  bool is_primary = false;
  /// It has items, but no group id.
  bool has_own_items = false;
  /// The run id of the node to which it has handed the role of `record.term`, or zero. Each
  /// introduction repeats this, so a handover survives the loss of its last message.
  std::uint64_t successor = 0;
  /// The run id of the primary that it has last followed since it started, or zero.
  std::uint64_t followed = 0;
  /// On a primary under etcd: SharedState::rebuilt_from.
  std::uint64_t rebuilt_from = 0;
};

/// The first message of the node that connects: it asks to follow.
struct Hello {
  Introduction node = {};
};

/// The answer to Hello. Unless it accepts, the link ends here and neither node has changed.
struct Greeting {
  Introduction node = {};
  bool is_accepted = false;
  std::string successor_address = {};
};

/// From the primary. Only the node that read an Instant gives it a meaning; the other echoes it.
struct Heartbeat {
  Instant sent{};
  Instant echoed{};  ///< `sent` of the last Acknowledgement
  /// By acknowledging, the replica promises not to stand for this long.
  Duration promise{};
  std::uint64_t cas_ceiling = 0;
  bool is_in_sync = false;
  Position lag_changes = 0;
  Duration lag{};
};

/// From the replica, for each Heartbeat.
struct Acknowledgement {
  Instant sent{};
  Instant echoed{};         ///< `sent` of the last Heartbeat
  GroupRecord record = {};  ///< as stored; it has a `whole_since_start` once the walk has ended
};

struct HandoverRequest {};

struct HandoverRefusal {
  std::string reason = {};
};

/// The primary has stopped for good, and `node.successor` has applied all its clients' writes.
struct Handover {
  Introduction node = {};
};

/// The replica is about to stop. It goes on applying changes until the primary closes the link.
struct Leave {};

using Message = std::variant<Hello, Greeting, Heartbeat, Acknowledgement, HandoverRequest,
                             HandoverRefusal, Handover, Leave>;

/// Cuts texts that are too long, and replaces their unprintable bytes.
std::string encode(Message message);

/// Returns nothing unless `bytes` could have come from `encode`.
std::optional<Message> decode(std::string_view bytes);

/// Why `decode` has refused `bytes`, as a part of a line for the log.
std::string_view why_undecodable(std::string_view bytes);

/// Whether `text` is short and printable, has no space, and ends in a colon and a port.
bool is_address(std::string_view text);

}  // namespace stillcached::replication
