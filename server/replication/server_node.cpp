#include "server/replication/server_node.h"

#include <utility>
#include <vector>

#include <boost/asio/post.hpp>

#include "server/monitoring/logging.h"
#include "server/replication/stream/feed.h"
#include "server/replication/stream/follower.h"

namespace stillcached::replication {

ServerNode::ServerNode(boost::asio::io_context& io, const Parts& parts,
                       std::function<void(const Event&)> deliver)
    : io_(io),
      parts_(parts),
      deliver_(std::move(deliver)),
      applied_(parts.store.stream_position()) {
  if (parts.options.replication.uses_etcd()) etcd_.emplace(io, parts.options.replication.etcd);
}

ServerNode::~ServerNode() {
  close_links();
  parts_.store.set_change_listener(nullptr);
}

void ServerNode::accept(NewConnection connection, std::shared_ptr<const Login> login) {
  if (links_.size() < kMostLinks) add_link(std::move(connection), std::move(login), {});
}

PromotionId ServerNode::add_promotion(std::shared_ptr<Promotion> promotion) {
  promotions_[++last_promotion_] = std::move(promotion);
  return last_promotion_;
}

void ServerNode::close_links() {
  while (!links_.empty()) disconnect(links_.begin()->first);
}

void ServerNode::record_position() {
  if (position() != parts_.store.stream_position()) parts_.store.set_stream_position(position());
}

bool ServerNode::has_items() {
  Session session(parts_.store);
  bool has_found = false;
  std::uint64_t index_rebuilds = 0;
  for (std::optional cursor = IndexCursor(); cursor && !has_found;) {
    Batch batch(session);
    if (std::exchange(index_rebuilds, batch.index_rebuilds()) != batch.index_rebuilds())
      cursor = IndexCursor();
    try {
      cursor = batch.scan(*cursor, [&](const Key&, const Item&) { has_found = true; });
    } catch (const IndexDamage&) {
      batch.note_index_damage();
      return true;
    }
  }
  return has_found;
}

void ServerNode::begin_term(std::uint64_t /*term*/, std::uint64_t least_cas_id) {
  if (is_in_term_) end_term();
  disconnect(link_to_primary_);
  Store& store = parts_.store;
  store.raise_cas_ids(least_cas_id);
  parts_.stream.restart();
  store.set_change_listener(&parts_.stream);
  store.set_flush_armed(true);
  is_in_term_ = true;
  record_position();
  parts_.gate.begin_term();
}

void ServerNode::end_term() {
  parts_.gate.end_term();
  std::vector<LinkId> replicas;
  for (const auto& [id, link] : links_) {
    if (id != link_to_primary_) replicas.push_back(id);
  }
  for (const LinkId id : replicas) disconnect(id);
  parts_.store.set_change_listener(nullptr);
  applied_ = position();
  is_in_term_ = false;
}

void ServerNode::answer_promotion(PromotionId id, std::string_view refusal) {
  const std::shared_ptr<Promotion> promotion = std::move(promotions_.extract(id).mapped());
  promotion->refusal = refusal;
  // This waits until the event is over, so that the client finds its result in `stats replication`.
  boost::asio::post(io_, [promotion] { promotion->is_answered = true; });
}

LinkId ServerNode::connect(const std::string& address) {
  disconnect(link_to_primary_);
  return link_to_primary_ = add_link(NewConnection(), nullptr, address);
}

/// With an `address` the link dials it, and otherwise it has its connection already.
LinkId ServerNode::add_link(NewConnection connection, std::shared_ptr<const Login> login,
                            std::string address) {
  const LinkId id = ++last_link_;
  const std::string host = connection.entry ? connection.entry->endpoint.host : "";
  const auto on_closed = [this, id](std::string reason) {
    post(id, [this, id, reason = std::move(reason)](Coordinator& coordinator, Instant now) {
      disconnect(id);
      coordinator.on_link_closed(now, id, reason);
    });
  };
  Link::Callbacks callbacks = {
      .open =
          [this, id, host, address = std::move(address)](Channel& channel) {
            if (!address.empty()) dial(channel, address, parts_.dial_settings);
            post(id, [id, host](Coordinator& coordinator, Instant now) {
              coordinator.on_link_opened(now, id, host);
            });
          },
      .on_message =
          [this, id](std::string message) {
            post(id,
                 [this, id, message = std::move(message)](Coordinator& coordinator, Instant now) {
                   links_.at(id)->note_delivered();
                   coordinator.on_message(now, id, message);
                 });
          },
      .on_closed = on_closed};
  std::unique_ptr<Link>& link = links_[id];
  link_count_ = links_.size();
  try {
    link = std::make_unique<Link>(counters_, std::move(connection), std::move(login),
                                  std::move(callbacks));
  } catch (const std::system_error& error) {
    on_closed(error.what());
  }
  return id;
}

void ServerNode::post(LinkId link, Event event) {
  boost::asio::post(io_, [this, link, event = std::move(event)] {
    if (links_.contains(link)) deliver_(event);
  });
}

void ServerNode::send(LinkId link, std::string_view message) {
  if (const auto found = links_.find(link); found != links_.end() && found->second)
    found->second->send(message);
}

void ServerNode::disconnect(LinkId link) {
  if (links_.erase(link) == 0) return;
  link_count_ = links_.size();
  parts_.gate.note_closed(link);
}

void ServerNode::allow_copy(LinkId link) {
  if (!links_.contains(link)) return;
  counters_.walks.add();
  links_.at(link)->start_stream([this, link](std::function<void()> wake) {
    return std::make_unique<Feed>(parts_.store, parts_.stream, parts_.gate, link, std::move(wake));
  });
}

void ServerNode::begin_copy(LinkId link, std::uint64_t /*term*/) {
  CHECK(!is_in_term_);
  if (!links_.contains(link)) return;
  counters_.walks.add();
  parts_.store.set_flush_armed(false);
  applied_ = 0;
  record_position();
  const auto on_copied = [this, link] {
    post(link, [link](Coordinator& coordinator, Instant now) { coordinator.on_copied(now, link); });
  };
  links_.at(link)->start_stream([this, on_copied](std::function<void()> wake) {
    // The primary's -I may be higher than this node's.
    const std::size_t max_value_bytes =
        std::max(parts_.options.limits.value_bytes,
                 std::min(parts_.store.limit_bytes(), std::size_t{1} << 30));
    return std::make_unique<Follower>(
        parts_.store, parts_.options.may_evict, max_value_bytes,
        Follower::Callbacks{std::move(wake), [this](Position position) { applied_ = position; },
                            on_copied});
  });
}

Position ServerNode::applied_position(LinkId link) {
  return link == link_to_primary_ ? applied_.load() : parts_.gate.applied_position(link);
}

void ServerNode::ask_etcd(etcd::RequestId id, const etcd::Request& request,
                          std::chrono::milliseconds timeout) {
  etcd_->send(request, timeout, [this, id](const etcd::Reply& reply) {
    deliver_(
        [&](Coordinator& coordinator, Instant now) { coordinator.on_etcd_reply(now, id, reply); });
  });
}

void ServerNode::notice(std::string_view message) { logging::notice(message); }

void ServerNode::warn(std::string_view message) { logging::warning(message); }

}  // namespace stillcached::replication
