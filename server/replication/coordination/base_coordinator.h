#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "server/replication/coordination/coordinator.h"
#include "server/replication/coordination/local_node.h"
#include "server/replication/coordination/primary_link.h"
#include "server/replication/coordination/replica_links.h"

namespace stillcached::replication {

/// What the coordinators with and without etcd share: the links, the messages on them, and the
/// command `promote`. An event only notes what has happened. `decide` then acts on all that is
/// known, so no decision depends on the order of events.
class BaseCoordinator : public Coordinator {
 public:
  BaseCoordinator(Node& node, Settings settings, PoolAtStart pool);

  void tick(Instant now) final;
  void on_link_opened(Instant now, LinkId link, std::string_view peer_host) final;
  void on_link_closed(Instant now, LinkId link, std::string_view reason) final;
  void on_message(Instant now, LinkId link, std::string_view message) final;
  void on_copied(Instant now, LinkId link) final;
  void promote(Instant now, PromotionId id, bool is_forced) final;
  void stop(Instant now) final;
  bool has_stopped() const final { return has_stopped_; }
  Status status(Instant now) const override;

 protected:
  /// Called by the first tick.
  virtual void start(Instant now) = 0;
  virtual void decide(Instant now) = 0;
  virtual bool is_primary() const = 0;
  virtual std::uint64_t rebuilt_from() const { return 0; }

  /// On the primary: whether a replica to which there is no objection may begin its walk now.
  virtual bool admit(const Replica& replica) = 0;
  /// On the primary. Returns why it will not hand over, or nothing if it has begun to.
  virtual std::string begin_handover(Instant now, LinkId successor) = 0;
  /// The primary of this pool's term has handed its role to this node.
  virtual void take_over(Instant now, const GroupRecord& predecessor) = 0;
  /// Makes this node the primary, at once or before `deadline`, whatever it has missed.
  virtual void force(Instant now, Instant deadline) = 0;
  /// Whether `take_over` or `force` is still under way.
  virtual bool is_taking_over(Instant /*now*/) const { return false; }
  /// A peer has answered a Hello. Unless `objection` is empty, this node will not follow it.
  virtual void on_greeted(const Greeting& /*greeting*/, const std::string& /*objection*/) {}

  /// Follows every event.
  void advance(Instant now);
  /// Closes the connections of clients and replicas.
  void end_term();
  /// Ends the term, and tells the replica at `successor` to begin the next.
  void hand_over(LinkId successor);

  LocalNode local_;
  PrimaryLink primary_link_{local_};
  ReplicaLinks replicas_{local_};
  std::uint64_t run_id_ = 0;  ///< zero before the first tick
  std::optional<Instant> stopping_since_;
  bool has_stopped_ = false;

 private:
  struct Promotion {
    PromotionId id = 0;
    bool is_forced = false;
    Instant asked_at{};
  };

  /// The node to which this one has last handed its role.
  struct Successor {
    std::uint64_t run_id = 0;
    std::uint64_t term = 0;  ///< the one that ended
    std::string address = {};
  };

  Introduction introduction();
  /// These two return false if the message has no place on that link at this time.
  bool on_message_from_primary(Instant now, const Message& message);
  bool on_message_from_replica(Instant now, LinkId link, const Message& message);
  bool on_hello(Instant now, LinkId link, const Introduction& node);
  void on_greeting(Instant now, const Greeting& greeting);
  /// Returns whether `node` has handed its role to this one, which then takes over.
  bool accept_handover(Instant now, const Introduction& node);
  void admit_replicas(Instant now);

  void advance_promotions(Instant now);
  /// Returns why the promotion has failed, or nothing if it may yet succeed.
  std::string advance_promotion(Instant now, const Promotion& promotion);
  void answer_promotions(std::string_view refusal);

  std::uint64_t followed_run_id_ = 0;
  Successor successor_;
  std::vector<Promotion> promotions_;
  bool has_requested_handover_ = false;
};

}  // namespace stillcached::replication
