#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "server/replication/coordination/local_node.h"
#include "server/replication/coordination/pause_detector.h"

namespace stillcached::replication {

/// A node's link to the primary that it follows or asks to follow. It connects again for as long as
/// it has an address. Not thread-safe.
class PrimaryLink {
 public:
  explicit PrimaryLink(LocalNode& local) : local_(local) {}

  /// Closes the link if the address changes. With an empty address it follows nobody.
  void set_address(const std::string& address);
  /// Tries `address` next. After that it takes turns with the present one, until one is primary.
  void redirect(const std::string& address);
  void retry_at_once() { retry_at_ = {}; }

  /// Connects if that is due, and closes a link that has been silent.
  void advance(Instant now);
  /// Closes the link, to connect again later.
  void close();
  /// The same, after a back-off. It logs `reason`, unless this node is a primary that only probes.
  void fail(Instant now, std::string_view reason);

  bool is(LinkId link) const { return link_ == link; }
  bool is_open() const { return link_.has_value(); }
  void send(Message message);

  /// Requires that the primary has accepted this node, and that this node has no objection.
  void begin_copy(Instant now, const GroupRecord& primary);
  void on_copied(Instant now);
  void on_heartbeat(Instant now, const Heartbeat& heartbeat);
  void on_closed(Instant now, std::string_view reason);

  const std::string& address() const { return address_; }
  bool is_following() const { return phase_ != Phase::asking; }
  bool is_in_sync() const { return phase_ == Phase::copied && heartbeat_.is_in_sync; }
  bool has_failed() const { return has_failed_; }
  /// When a primary that it followed was last heard.
  Instant heard_at() const { return heard_at_; }
  /// This node has promised not to stand before then.
  Instant promised_until() const { return promised_until_; }

  Service service() const;
  void describe(Instant now, Status& status) const;

 private:
  enum class Phase { asking, copying, copied };

  static constexpr Duration kFirstBackOff{50};
  static constexpr Duration kLongestBackOff{1000};

  void acknowledge(Instant now);

  LocalNode& local_;
  std::string address_;
  std::string other_address_;
  std::optional<LinkId> link_;
  Phase phase_ = Phase::asking;
  Heartbeat heartbeat_;  ///< the last one
  Instant connected_at_{};
  Instant heard_at_{};
  Instant promised_until_{};
  Instant retry_at_{};
  Duration back_off_ = kFirstBackOff;
  PauseDetector pauses_;
  bool has_failed_ = false;
  std::string trouble_;
};

}  // namespace stillcached::replication
