#include "server/replication/coordination/base_coordinator.h"

#include <utility>

#include <fmt/format.h>

#include "server/replication/coordination/objection.h"

namespace stillcached::replication {
namespace {

/// `promote` takes a primary that is silent for this long to be out of reach.
constexpr Duration kPrimaryAnswerTimeout{1000};
constexpr Duration kPromotionTimeout{5000};

}  // namespace

BaseCoordinator::BaseCoordinator(Node& node, Settings settings, PoolAtStart pool)
    : local_(node, std::move(settings), pool) {}

void BaseCoordinator::tick(Instant now) {
  if (run_id_ == 0) {
    run_id_ = local_.new_id();
    start(now);
  }
  advance(now);
}

void BaseCoordinator::on_link_opened(Instant now, LinkId link, std::string_view peer_host) {
  if (primary_link_.is(link)) {
    primary_link_.send(Hello{introduction()});
  } else {
    replicas_.on_opened(now, link, peer_host);
  }
}

void BaseCoordinator::on_link_closed(Instant now, LinkId link, std::string_view reason) {
  if (primary_link_.is(link) && stopping_since_) {
    primary_link_.set_address({});
  } else if (primary_link_.is(link)) {
    primary_link_.on_closed(now, reason);
  } else {
    replicas_.on_closed(link, reason);
  }
  advance(now);
}

void BaseCoordinator::on_message(Instant now, LinkId link, std::string_view message) {
  if (has_stopped_) return;
  const std::optional<Message> decoded = decode(message);
  if (primary_link_.is(link)) {
    if (!decoded || !on_message_from_primary(now, *decoded)) {
      primary_link_.fail(now, why_undecodable(message));
    }
  } else if (const Replica* replica = replicas_.find(link)) {
    if (!decoded || !on_message_from_replica(now, link, *decoded)) {
      if (!replica->is_accepted) {
        local_.warn_once(
            fmt::format("refused a replica at {}: {}", replica->host, why_undecodable(message)));
      }
      replicas_.close(link, why_undecodable(message));
    }
  }
  advance(now);
}

void BaseCoordinator::on_copied(Instant now, LinkId link) {
  if (primary_link_.is(link)) primary_link_.on_copied(now);
}

void BaseCoordinator::promote(Instant now, PromotionId id, bool is_forced) {
  promotions_.push_back({id, is_forced, now});
  primary_link_.retry_at_once();
  advance(now);
}

void BaseCoordinator::stop(Instant now) {
  if (stopping_since_) return;
  stopping_since_ = now;
  if (primary_link_.is_following()) primary_link_.send(Leave{});
  advance(now);
}

Status BaseCoordinator::status(Instant now) const {
  Status status{.group_id = local_.record().group_id, .term = local_.record().term};
  if (is_primary()) {
    status.role = Role::primary;
    status.state = Status::State::in_sync;
    status.in_sync_nodes = 1;
    replicas_.describe(now, status);
  } else {
    primary_link_.describe(now, status);
  }
  return status;
}

void BaseCoordinator::advance(Instant now) {
  if (!has_stopped_) {
    replicas_.measure(now);
    decide(now);
  }
  advance_promotions(now);
  if (has_stopped_) return;
  if (is_primary()) {
    admit_replicas(now);
    replicas_.send_heartbeats(now);
  }
  if (!stopping_since_) primary_link_.advance(now);
  if (!is_primary()) local_.serve(stopping_since_ ? Service{} : primary_link_.service());
}

void BaseCoordinator::end_term() {
  replicas_.close_all();
  local_.end_term();
}

void BaseCoordinator::hand_over(LinkId successor) {
  const Replica& replica = *replicas_.find(successor);
  successor_ = {replica.run_id, local_.record().term, replica.address};
  local_.send(successor, Handover{introduction()});
  end_term();
  local_.node().notice(fmt::format("handed the primary's role to {}", successor_.address));
}

Introduction BaseCoordinator::introduction() {
  const GroupRecord& record = local_.record();
  return {.group = local_.settings().group,
          .address = local_.settings().address,
          .run_id = run_id_,
          .record = record,
          .is_primary = is_primary() && !stopping_since_,
          .has_own_items = record.group_id == 0 && !is_primary() && local_.node().has_items(),
          .successor = successor_.term == record.term ? successor_.run_id : 0,
          .followed = followed_run_id_,
          .rebuilt_from = rebuilt_from()};
}

bool BaseCoordinator::on_message_from_primary(Instant now, const Message& message) {
  if (!primary_link_.is_following()) {
    const auto* greeting = std::get_if<Greeting>(&message);
    if (greeting != nullptr) on_greeting(now, *greeting);
    return greeting != nullptr;
  }
  if (const auto* heartbeat = std::get_if<Heartbeat>(&message)) {
    primary_link_.on_heartbeat(now, *heartbeat);
  } else if (const auto* handover = std::get_if<Handover>(&message)) {
    accept_handover(now, handover->node);
  } else if (const auto* refusal = std::get_if<HandoverRefusal>(&message)) {
    answer_promotions(fmt::format("the primary has not handed over: {}", refusal->reason));
  } else {
    return false;
  }
  return true;
}

bool BaseCoordinator::on_message_from_replica(Instant now, LinkId link, const Message& message) {
  Replica& replica = *replicas_.find(link);
  if (!replica.is_accepted) {
    const auto* hello = std::get_if<Hello>(&message);
    return hello != nullptr && replica.address.empty() && on_hello(now, link, hello->node);
  }
  if (const auto* acknowledgement = std::get_if<Acknowledgement>(&message)) {
    replicas_.on_acknowledgement(now, replica, *acknowledgement);
  } else if (std::holds_alternative<HandoverRequest>(message)) {
    std::string reason = stopping_since_ ? "it is stopping" : begin_handover(now, link);
    if (!reason.empty()) local_.send(link, HandoverRefusal{std::move(reason)});
  } else if (std::holds_alternative<Leave>(message)) {
    replica.is_leaving = true;
  } else {
    return false;
  }
  return true;
}

bool BaseCoordinator::on_hello(Instant now, LinkId link, const Introduction& node) {
  accept_handover(now, node);
  const Introduction own = introduction();
  if (objection_to_following(node, own).empty()) return replicas_.on_hello(now, link, node);

  const bool knows_successor = !is_primary() && node.record.group_id == own.record.group_id;
  local_.send(
      link, Greeting{.node = own, .successor_address = knows_successor ? successor_.address : ""});
  replicas_.close(link, {});
  return true;
}

void BaseCoordinator::on_greeting(Instant now, const Greeting& greeting) {
  if (accept_handover(now, greeting.node)) return;
  std::string objection = objection_to_following(introduction(), greeting.node);
  if (objection.empty() && (!greeting.is_accepted || greeting.node.record.group_id == 0)) {
    objection = "it has refused this node";
  }
  if (objection.empty() && stopping_since_) return primary_link_.close();
  on_greeted(greeting, objection);
  if (objection.empty()) {
    has_requested_handover_ = false;
    followed_run_id_ = greeting.node.run_id;
    primary_link_.begin_copy(now, greeting.node.record);
  } else if (primary_link_.is_open()) {
    primary_link_.fail(now, objection);
  }
}

bool BaseCoordinator::accept_handover(Instant now, const Introduction& node) {
  const GroupRecord& own = local_.record();
  if (node.successor != run_id_ || node.record.group_id != own.group_id ||
      node.record.term != own.term || own.role != Role::replica || own.whole_since_start == 0) {
    return false;
  }
  primary_link_.close();
  take_over(now, node.record);
  return true;
}

void BaseCoordinator::admit_replicas(Instant now) {
  for (const auto& [link, replica] : replicas_.all()) {
    if (!replica.is_accepted && !replica.address.empty() && admit(replica)) {
      replicas_.accept(now, link, introduction());
    }
  }
}

void BaseCoordinator::advance_promotions(Instant now) {
  if (stopping_since_) return answer_promotions("this node is stopping");
  std::erase_if(promotions_, [&](const Promotion& promotion) {
    const std::string refusal = is_primary() ? "" : advance_promotion(now, promotion);
    if (refusal.empty() && !is_primary()) return false;
    local_.node().answer_promotion(promotion.id, refusal);
    return true;
  });
  if (promotions_.empty()) has_requested_handover_ = false;
}

std::string BaseCoordinator::advance_promotion(Instant now, const Promotion& promotion) {
  const Instant deadline = promotion.asked_at + kPromotionTimeout;
  const bool is_primary_silent =
      now - std::max(promotion.asked_at, primary_link_.heard_at()) > kPrimaryAnswerTimeout;
  if (is_taking_over(now)) return {};
  if (now >= deadline) {
    if (status(now).reaches_etcd == false) return "etcd is out of reach";
    return primary_link_.is_following() && !primary_link_.is_in_sync()
               ? "this node is still catching up with the primary; try again when it is in sync"
               : "the role has not passed in time; `stats replication` shows who has it";
  }
  if (is_primary_silent && !promotion.is_forced) {
    if (!local_.settings().group.empty()) {
      return "no primary answers; a node of the in-sync set takes over by itself, and if none is "
             "left, use --force, which loses the writes that this node has missed";
    }
    return "no primary answers; if it is gone for good, use --force, which loses the writes that "
           "this node has missed";
  }
  if (is_primary_silent) {
    primary_link_.close();
    force(now, deadline);
  } else if (primary_link_.is_in_sync() && !std::exchange(has_requested_handover_, true)) {
    primary_link_.send(HandoverRequest{});
  }
  return {};
}

void BaseCoordinator::answer_promotions(std::string_view refusal) {
  for (const Promotion& promotion : std::exchange(promotions_, {})) {
    local_.node().answer_promotion(promotion.id, refusal);
  }
}

}  // namespace stillcached::replication
