#pragma once

#include <deque>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "server/replication/coordination/local_node.h"
#include "server/replication/coordination/pause_detector.h"

namespace stillcached::replication {

/// What a primary knows of the node at the other end of a link.
struct Replica {
  std::string host = {};
  std::string address = {};  ///< empty until it has said hello
  std::uint64_t run_id = 0;
  GroupRecord record = {};  ///< as it last reported
  Instant heard_at{};
  bool is_accepted = false;

  bool is_copied = false;
  Position applied = 0;
  /// It has applied every change that was made before this time.
  Instant caught_up_at{};
  /// It has been silent, or has lagged, for longer than kInSyncLag.
  bool is_slow = false;
  /// It has promised not to stand before then.
  Instant promised_until{};
  bool is_leaving = false;
  Instant may_join_at{};

  /// The coordinator sets this, and the heartbeats tell the replica.
  bool is_in_sync = false;
  bool was_told_in_sync = false;
  Instant heartbeat_due{};
  Instant echo{};
};

/// The links that other nodes have made to this one. On a primary it sends the heartbeats and
/// measures each replica's lag. Not thread-safe.
class ReplicaLinks {
 public:
  using Map = std::map<LinkId, Replica>;

  explicit ReplicaLinks(LocalNode& local) : local_(local) {}

  Map& all() { return links_; }
  /// Returns null if the link has closed.
  Replica* find(LinkId link);

  void on_opened(Instant now, LinkId link, std::string_view host);
  void on_closed(LinkId link, std::string_view reason);
  /// Closes any earlier link from the same pool. Returns false if the address is not valid.
  [[nodiscard]] bool on_hello(Instant now, LinkId link, const Introduction& node);
  void on_acknowledgement(Instant now, Replica& replica, const Acknowledgement& acknowledgement);

  /// Lets the replica have a walk, and tells it so.
  void accept(Instant now, LinkId link, const Introduction& own);
  void close(LinkId link, std::string_view reason);
  /// For the end of a term.
  void close_all();

  /// Brings each Replica up to date, and closes the links that have been silent.
  void measure(Instant now);
  void send_heartbeats(Instant now);
  void describe(Instant now, Status& status) const;

 private:
  /// Every change that was made before `time` is at or below `position`.
  struct Sample {
    Instant time;
    Position position;
  };

  void take_sample(Instant now);
  Position lag_changes_of(const Replica& replica) const;
  Duration promise() const;

  LocalNode& local_;
  Map links_;
  std::deque<Sample> samples_;  ///< the oldest first
  PauseDetector pauses_;
};

}  // namespace stillcached::replication
