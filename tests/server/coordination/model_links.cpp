/// The links of a ModelNode, with the stream and the walk that they carry.
#include "server/replication/coordination/messages.h"
#include "tests/server/coordination/cluster.h"
#include "tests/server/coordination/model_node.h"

namespace stillcached::replication::simulation {

LinkId ModelNode::connect(const std::string& address) {
  const LinkId link = ++cluster_.last_link;
  if (!act()) return link;
  ++connections;
  close_end(link_to_primary_);
  link_to_primary_ = link;
  ModelNode* peer = cluster_.find(address);
  if (peer == nullptr || peer == this || !peer->is_running()) {
    post(1ms, [this, link] { coordinator_->on_link_closed(clock(), link, "connection refused"); });
    return link;
  }
  links_[link].wire = std::make_shared<Wire>(Wire{this, peer, link, peer->run_});
  transmit(link, {.kind = Packet::Kind::open, .position = run_});
  return link;
}

void ModelNode::send(LinkId link, std::string_view message) {
  if (!act()) return;
  history_.require(message.size() <= 4096, "a message is too long");
  static const char handover_kind = encode(Handover{})[1];
  if (message.size() > 1 && message[1] == handover_kind && links_.contains(link)) {
    note_handover(link);
    if (loop_.chance(cluster_.lost_handover_percent)) return history_.count("handover lost");
  }
  transmit(link, {.message = std::string(message)});
}

void ModelNode::send_to_all(std::string_view message) {
  for (const auto& [link, end] : links_) transmit(link, {.message = std::string(message)});
}

void ModelNode::note_handover(LinkId link) {
  history_.count("handover");
  if (epoch_ != history_.epoch()) return;
  cluster_.successor = links_[link].wire->to;
  // A primary that must stop does so even if it could not take the other members out of the set.
  cluster_.was_handover_complete = clock() - clients_paused_at_ < kHandoverTimeout - 100ms;
  const std::optional<SharedState> state = cluster_.view().state;
  if (state && cluster_.was_handover_complete) cluster_.check_members(*state);
}

void ModelNode::disconnect(LinkId link) {
  if (act()) close_end(link);
}

void ModelNode::allow_copy(LinkId link) {
  if (act() && links_.contains(link)) links_[link].may_copy = true;
}

void ModelNode::begin_copy(LinkId link, std::uint64_t term) {
  if (!act()) return;
  history_.require(pool.record.whole_since_start == 0 && pool.record.term == term,
                   "a walk begins in a pool that claims to be whole");
  history_.require(service_.kind == Service::Kind::none, "a walk begins while clients are served");
  cluster_.check_copy(*this);
  links_.at(link).must_keep_items =
      record_before_store.term == term && record_before_store.whole_since_start != 0;
  ++copies_begun;
  pool.is_half_copy = true;
  links_.at(link).is_copying = true;
  transmit(link, {.kind = Packet::Kind::copy_request});
}

Position ModelNode::applied_position(LinkId link) {
  const auto found = links_.find(link);
  history_.require(has_crashed_ || found != links_.end(),
                   "a closed link is asked for its position");
  return found == links_.end() ? 0 : found->second.applied;
}

void ModelNode::reset_links() {
  history_.trace(settings.address, "(its links are reset)");
  for (const auto& [link, end] : links_) {
    post(0ms, [this, link = link] {
      if (!links_.contains(link)) return;
      close_end(link);
      coordinator_->on_link_closed(clock(), link, "connection reset");
    });
  }
}

void ModelNode::transmit(LinkId link, Packet packet) {
  const auto found = links_.find(link);
  if (found == links_.end()) return;
  const std::shared_ptr<Wire>& wire = found->second.wire;
  wire->packets.push_back(std::move(packet));
  if (wire->packets.size() > 1) return;
  loop_.after(loop_.between(1ms, cluster_.link_latency), [wire] { deliver(wire); });
}

void ModelNode::deliver(const std::shared_ptr<Wire>& wire) {
  ModelNode& to = *wire->to;
  if (to.cluster_.is_cut(*wire->from, to)) {
    return to.loop_.after(200ms, [wire] { deliver(wire); });
  }
  if (wire->run != to.run_) return wire->packets.clear();
  for (Packet& packet : wire->packets) {
    to.deferred_.emplace_back(
        [wire, packet = std::move(packet)] { wire->to->receive(*wire, packet); });
  }
  wire->packets.clear();
  to.run_deferred();
}

void ModelNode::receive(const Wire& wire, const Packet& packet) {
  const LinkId link = wire.link;
  if (packet.kind == Packet::Kind::open) {
    links_[link].wire = std::make_shared<Wire>(Wire{this, wire.from, link, packet.position});
    transmit(link, {.kind = Packet::Kind::opened});
  }
  const auto found = links_.find(link);
  if (found == links_.end()) return;
  LinkEnd& end = found->second;
  switch (packet.kind) {
    case Packet::Kind::open:
    case Packet::Kind::opened:
      return coordinator_->on_link_opened(clock(), link, wire.from->host());
    case Packet::Kind::message:
      return coordinator_->on_message(clock(), link, packet.message);
    case Packet::Kind::copy_request:
      history_.require(end.may_copy, "a replica asks for a walk that it may not have");
      return post(loop_.between(cluster_.longest_walk / 2, cluster_.longest_walk), [this, link] {
        if (!links_.contains(link)) return;
        links_[link].is_streaming = true;
        stream_changes();
      });
    case Packet::Kind::changes:
      end.unapplied = packet;
      return apply_changes(link);
    case Packet::Kind::applied:
      end.applied = packet.position;
      return release_replies();
    case Packet::Kind::close:
      close_end(link);
      return coordinator_->on_link_closed(clock(), link, "the connection was closed");
  }
}

void ModelNode::apply_changes(LinkId link) {
  LinkEnd& end = links_.at(link);
  if (!end.unapplied || is_slow) return;
  const Packet changes = *std::exchange(end.unapplied, std::nullopt);
  history_.require(!end.must_keep_items || history_.contains(changes.version, pool.version),
                   "a primary that is behind overwrites a better replica");
  pool.version = changes.version;
  end.applied = changes.position;
  transmit(link, {.kind = Packet::Kind::applied, .position = changes.position});
  if (!std::exchange(end.is_copying, false)) return;
  pool.synced_version = pool.version;
  pool.is_half_copy = pool.has_lost_writes = pool.is_restored = false;
  coordinator_->on_copied(clock(), link);
}

void ModelNode::stream_changes() {
  for (const auto& [link, end] : links_) {
    if (!end.is_streaming) continue;
    transmit(link, {.kind = Packet::Kind::changes, .version = pool.version, .position = position_});
  }
}

void ModelNode::close_end(LinkId link) {
  const auto found = links_.find(link);
  if (found == links_.end()) return;
  transmit(link, {.kind = Packet::Kind::close});
  applied_by_closed_links_[link] = found->second.applied;
  links_.erase(found);
}

}  // namespace stillcached::replication::simulation
