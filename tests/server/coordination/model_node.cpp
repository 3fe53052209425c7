#include "tests/server/coordination/model_node.h"

#include <algorithm>

#include "tests/server/coordination/cluster.h"

namespace stillcached::replication::simulation {

ModelNode::ModelNode(Cluster& cluster, Settings flags)
    : settings(std::move(flags)),
      cluster_(cluster),
      loop_(cluster.loop),
      history_(cluster.history),
      clock_offset_(loop_.between(10s, 1000s)) {}

void ModelNode::start() {
  if (coordinator_) return;
  history_.trace(settings.address, "(starts)");
  ++run_;
  const History::Write& last = history_.at(pool.version);
  coordinator_ = make_coordinator(*this, settings,
                                  {.record = pool.record,
                                   .may_have_lost_writes = pool.may_have_lost_writes,
                                   .position = last.term == pool.record.term ? last.position : 0});
  run_or_defer(run_, [this] {
    tick();
    if (!has_crashed_) pool.may_have_lost_writes = false;
  });
}

void ModelNode::stop() {
  history_.trace(settings.address, "(SIGTERM)");
  run_or_defer(run_, [this] { coordinator_->stop(clock()); });
}

void ModelNode::crash() {
  if (!coordinator_) return;
  history_.trace(settings.address, "(crashes)");
  exit();
}

void ModelNode::cut_power() {
  history_.trace(settings.address, "(loses power)");
  links_.clear();
  if (coordinator_) exit();
  while (pool.version > pool.synced_version && loop_.chance(80)) {
    pool.version = history_.at(pool.version).parent;
  }
  pool.synced_version = pool.version;
  pool.may_have_lost_writes = pool.has_lost_writes = true;
}

void ModelNode::exit() {
  while (!links_.empty()) close_end(links_.begin()->first);
  ++run_;
  coordinator_.reset();
  has_crashed_ = is_forced_ = false;
  paused_until_ = {};
  deferred_.clear();
  service_ = {};
  held_.clear();
  unanswered_promotions = 0;
}

void ModelNode::pause_for(Duration time) {
  history_.trace(settings.address, "(is paused for " + std::to_string(time.count()) + " ms)");
  paused_until_ = loop_.now() + time;
  loop_.after(time, [this] { run_deferred(); });
}

ModelPool ModelNode::back_up() const {
  ModelPool copy = pool;
  copy.is_restored = true;
  copy.synced_version = copy.version;
  if (coordinator_) copy.may_have_lost_writes = copy.has_lost_writes = true;
  return copy;
}

void ModelNode::promote(bool is_forced) {
  history_.trace(settings.address, is_forced ? "(promote --force)" : "(promote)");
  run_or_defer(run_, [this, is_forced] {
    is_forced_ |= is_forced;
    ++unanswered_promotions;
    coordinator_->promote(clock(), loop_.random(), is_forced);
  });
}

void ModelNode::write(std::uint64_t cas_ids) {
  if (service_.kind != Service::Kind::primary || !do_workers_run()) return;
  if (service_.has_too_few_in_sync) return history_.count("write refused");
  if (pool.next_cas_id >= service_.cas_limit) return history_.count("write waits for a ceiling");
  const std::uint64_t end = std::min(pool.next_cas_id + cas_ids, service_.cas_limit);
  history_.issue_cas_ids(epoch_, std::exchange(pool.next_cas_id, end), end);
  pool.version = history_.write(pool.version, pool.record.term, ++position_);
  held_.push_back({pool.version, position_, true, loop_.now()});
  stream_changes();
  release_replies();
}

void ModelNode::read() {
  if (!do_workers_run()) return;
  if (serves_as(Service::Kind::replica)) {
    history_.require(!pool.is_half_copy, "a replica answers from half a copy");
  } else if (service_.kind == Service::Kind::primary) {
    held_.push_back({pool.version, position_, false, loop_.now()});
    release_replies();
  }
}

void ModelNode::release_replies() {
  if (clock() >= service_.until) return;
  Position applied = position_;
  for (const LinkId link : service_.awaited_links) {
    const auto open = links_.find(link);
    applied = std::min(
        applied, open != links_.end() ? open->second.applied : applied_by_closed_links_[link]);
  }
  for (; !held_.empty() && held_.front().position <= applied; held_.pop_front()) {
    history_.reply(epoch_, held_.front().version);
    longest_hold = std::max(longest_hold, loop_.now() - held_.front().since);
    ++replies;
  }
}

bool ModelNode::serves_as(Service::Kind kind) const {
  return is_running() && service_.kind == kind && clock() < service_.until;
}

Instant ModelNode::clock() const { return clock_offset_ + loop_.now() * clock_rate_percent / 100; }

std::size_t ModelNode::lines_with(std::string_view text) const {
  return std::ranges::count_if(
      lines, [&](const std::string& line) { return line.find(text) != std::string::npos; });
}

void ModelNode::store(const GroupRecord& record) {
  if (!act()) return;
  ++stores;
  record_before_store = pool.record;
  pool.record = record;
  pool.synced_version = pool.version;
}

std::uint64_t ModelNode::random_number() { return loop_.random(); }

void ModelNode::serve(const Service& service) {
  if (!act()) return;
  if (service.kind == Service::Kind::paused && service_.kind != service.kind) {
    clients_paused_at_ = clock();
  }
  service_ = service;
  if (service.has_too_few_in_sync) std::erase_if(held_, std::mem_fn(&HeldReply::is_write));
  if (service.kind != Service::Kind::none) {
    history_.require(!pool.is_half_copy, "a node serves half a copy");
  }
  if (service.kind == Service::Kind::primary) cluster_.check_primaries();
  release_replies();
}

void ModelNode::begin_term(std::uint64_t term, std::uint64_t least_cas_id) {
  if (!act()) return;
  history_.require(pool.record.term == term && pool.record.role == Role::primary,
                   "a term begins before it is durable");
  close_end(link_to_primary_);
  ++terms_begun;
  epoch_ = cluster_.begin_epoch(*this, is_forced_);
  if (std::exchange(is_forced_, false)) pool.is_half_copy = false;
  pool.has_lost_writes = pool.is_restored = false;
  pool.next_cas_id = std::max(pool.next_cas_id, least_cas_id);
  position_ = 0;
}

void ModelNode::end_term() {
  if (!act()) return;
  ++terms_ended;
  release_replies();
  held_.clear();
  service_ = {};
  for (auto next = links_.begin(); next != links_.end();) {
    if (const LinkId link = next++->first; link != link_to_primary_) close_end(link);
  }
}

void ModelNode::answer_promotion(PromotionId /*id*/, std::string_view refusal) {
  if (!act()) return;
  history_.require(unanswered_promotions-- > 0, "a promotion is answered twice");
  history_.count(refusal.empty() ? "promotion" : "promotion refused");
  history_.trace(settings.address, "(promote: " + std::string(refusal) + ")");
  promotion_answers.emplace_back(refusal);
}

Position ModelNode::stream_position() {
  act();
  return position_;
}

void ModelNode::ask_etcd(etcd::RequestId id, const etcd::Request& request, Duration timeout) {
  if (!act()) return;
  const auto reply_after = [this, id, run = run_](Duration delay, etcd::Reply reply) {
    loop_.after(delay, [this, id, run, reply = std::move(reply)]() mutable {
      run_or_defer(run, [this, id, reply = std::move(reply)] {
        coordinator_->on_etcd_reply(clock(), id, reply);
      });
    });
  };
  if (std::holds_alternative<etcd::Transaction>(request) &&
      std::exchange(holds_next_transaction, false)) {
    held_transaction = request;
    return reply_after(1ms, {.error = "connection reset"});
  }
  if (is_cut_from_etcd) return reply_after(timeout, {.error = "timed out"});
  if (has_stalled_etcd) {
    const auto* renewal = std::get_if<etcd::RenewLease>(&request);
    if (renewal == nullptr) return reply_after(timeout, {.error = "timed out"});
    return reply_after(1ms, {.lease = renewal->lease, .seconds = settings.lease.count()});
  }
  if (loop_.chance(cluster_.etcd_failure_percent)) {
    // The request is lost, or its reply is, or it takes effect long after the sender has given up.
    if (loop_.chance(70)) {
      loop_.after(loop_.between(0ms, loop_.chance(50) ? 5ms : 6s), [this, request] {
        if (cluster_.etcd.execute(request).has_succeeded) history_.count("unanswered transaction");
      });
    }
    return reply_after(loop_.between(1ms, timeout), {.error = "connection reset"});
  }
  loop_.after(loop_.between(1ms, cluster_.etcd_latency), [this, request, reply_after] {
    reply_after(loop_.between(1ms, cluster_.etcd_latency), cluster_.etcd.execute(request));
  });
}

void ModelNode::notice(std::string_view message) {
  if (has_crashed_) return;
  history_.require(std::ranges::all_of(message, [](char byte) { return byte >= ' '; }),
                   "a line of the log is not printable");
  lines.emplace_back(message);
  history_.trace(settings.address, message);
}

void ModelNode::post(Duration delay, EventLoop::Event event) {
  loop_.after(delay, [this, run = run_, event = std::move(event)] { run_or_defer(run, event); });
}

void ModelNode::run_or_defer(std::uint64_t run, const EventLoop::Event& event) {
  if (run != run_ || !coordinator_) return;
  deferred_.push_back(event);
  run_deferred();
}

void ModelNode::run_deferred() {
  while (!deferred_.empty() && !is_in_call_ && loop_.now() >= paused_until_) {
    const EventLoop::Event event = std::move(deferred_.front());
    deferred_.pop_front();
    is_in_call_ = true;
    event();
    is_in_call_ = false;
    if (has_crashed_) return crash();
    if (coordinator_->has_stopped()) {
      history_.require(unanswered_promotions == 0, "a promotion is never answered");
      history_.trace(settings.address, "(has stopped)");
      pool.synced_version = pool.version;
      return exit();
    }
  }
}

void ModelNode::tick() {
  for (auto next = links_.begin(); next != links_.end();) apply_changes(next++->first);
  coordinator_->tick(clock());
  loop_.after(Coordinator::kTickInterval,
              [this, run = run_] { run_or_defer(run, [this] { tick(); }); });
}

bool ModelNode::act() {
  if (has_crashed_) return false;
  if (!interruption || cluster_.is_in_interruption || interruption->actions_before-- > 0)
    return true;
  const Interruption what = *std::exchange(interruption, std::nullopt);
  if (what.pause == 0ms) {
    history_.count("crash between two actions");
    has_crashed_ = true;
    return false;
  }
  history_.count("pause between two actions");
  history_.trace(settings.address, "(stalls for " + std::to_string(what.pause.count()) + " ms)");
  cluster_.is_in_interruption = true;
  workers_outlast_call_ = what.do_workers_run;
  loop_.run_for(what.pause);
  cluster_.is_in_interruption = workers_outlast_call_ = false;
  return true;
}

bool ModelNode::do_workers_run() const {
  return is_running() && loop_.now() >= paused_until_ && (!is_in_call_ || workers_outlast_call_);
}

}  // namespace stillcached::replication::simulation
