#include "server/replication/stream/client_gate.h"

#include <algorithm>
#include <ctime>

namespace stillcached::replication {
namespace {

using Kind = Service::Kind;
using protocol::Outcome;

bool is_before(Instant until) { return until == Instant::max() || instant_now() < until; }

}  // namespace

Instant instant_now() {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return Instant(now.tv_sec * 1000 + now.tv_nsec / 1'000'000);
}

Access ClientGate::access_for(const Batch& batch) {
  // The limit is checked once a batch, and the batches that are open use up far fewer ids than
  // this.
  constexpr std::uint64_t kCasMargin = std::uint64_t{1} << 24;
  const State state = state_;
  if (state.service() == Kind::none || state.service() == Kind::replica) {
    const bool answers = state.service() == Kind::replica && is_before(until_);
    return {.reads = answers ? Outcome::ok : Outcome::not_in_sync,
            .writes = Outcome::read_only,
            .is_restricted = true};
  }
  stream_.note_time(batch.now());
  const bool is_paused = state.service() == Kind::paused;
  const bool must_writes_wait = is_paused || store_.next_cas_id() + kCasMargin >= cas_limit_;
  return {.writes = state.has_too_few_in_sync ? Outcome::too_few_in_sync : Outcome::ok,
          .must_reads_wait = is_paused,
          .must_writes_wait = must_writes_wait,
          .is_restricted = must_writes_wait || state.has_too_few_in_sync,
          .tenure = state.tenure};
}

void ClientGate::hold_reply(const Batch& batch, const Key* key, bool is_write, Tenure tenure,
                            ReplyHold& hold) {
  hold.tenure = tenure;
  if (!stream_.has_stamps()) return;
  hold.has_write |= is_write;
  // A write may have moved the batch's time forward, and found an item expired.
  stream_.note_time(batch.now());
  // A change is reported just after readers can see it, while its key's lock is still held.
  key != nullptr ? batch.await_report(*key) : batch.await_all_reports();
  hold.position = std::max(hold.position,
                           key != nullptr ? stream_.position_for(key->hash) : stream_.position());
}

ClientGate::Verdict ClientGate::judge(const ReplyHold& hold) const {
  // The state is loaded last. If the tenure is the same then, the other two belong to it, and if
  // the reply was released for lack of replicas, the state says so.
  const bool is_released = hold.position <= released_ && is_before(until_);
  const State state = state_;
  if (state.tenure != hold.tenure || !state.is_in_term) return judge_ended(hold);
  if (state.has_too_few_in_sync && hold.has_write && hold.position > replicated_)
    return Verdict::close;
  return is_released ? Verdict::send : Verdict::hold;
}

ClientGate::Verdict ClientGate::judge_ended(const ReplyHold& hold) const {
  const std::scoped_lock lock(mutex_);
  const bool was_released =
      hold.tenure == ended_.tenure && hold.position <= ended_.released && is_before(ended_.until);
  return was_released ? Verdict::send : Verdict::close;
}

Kind ClientGate::current_service() const {
  return is_before(until_) ? state_.load().service() : Kind::none;
}

void ClientGate::serve(const Service& service) {
  State next = state_;
  if (service.has_too_few_in_sync && !next.has_too_few_in_sync) {
    const std::scoped_lock lock(mutex_);
    replicated_ = awaited_.empty() ? 0 : released_.load();
  }
  next.kind = static_cast<std::uint8_t>(service.kind);
  next.has_too_few_in_sync = service.has_too_few_in_sync;
  // Whatever takes something away comes before whatever allows more.
  until_ = std::min(until_.load(), service.until);
  cas_limit_ = service.cas_limit;
  {
    const std::scoped_lock lock(mutex_);
    for (const LinkId link : service.awaited_links) {
      if (std::ranges::count(awaited_, link) == 0) awaited_.push_back(link);
    }
    released_ = least_awaited_position();
  }
  change_state(next);
  {
    const std::scoped_lock lock(mutex_);
    awaited_ = service.awaited_links;
    std::erase_if(replicas_, [this](const auto& replica) {
      return !replica.second.is_open && std::ranges::count(awaited_, replica.first) == 0;
    });
    released_ = least_awaited_position();
  }
  until_ = service.until;
  release_subscribers_.notify_all();
}

void ClientGate::begin_term() {
  State next = state_;
  ++next.tenure;
  next.is_in_term = true;
  change_state(next);
}

void ClientGate::end_term() {
  const State last = state_;
  {
    const std::scoped_lock lock(mutex_);
    const Position released =
        last.has_too_few_in_sync ? std::min<Position>(released_, replicated_) : released_.load();
    if (last.is_in_term) ended_ = {last.tenure, released, until_};
  }
  change_state({.tenure = last.tenure});
  serve({});
  term_subscribers_.notify_all();
}

void ClientGate::change_state(State next) {
  if (state_.exchange(next) == next) return;
  is_open_ = next.service() == Kind::primary && !next.is_in_term;
  store_.await_open_batches();
}

void ClientGate::note_applied(LinkId link, Position position) {
  {
    const std::scoped_lock lock(mutex_);
    replicas_[link].applied = position;
    const Position released = least_awaited_position();
    if (released_.exchange(released) == released) return;
  }
  release_subscribers_.notify_all();
}

Position ClientGate::applied_position(LinkId link) const {
  const std::scoped_lock lock(mutex_);
  const auto found = replicas_.find(link);
  return found != replicas_.end() ? found->second.applied : 0;
}

void ClientGate::note_closed(LinkId link) {
  const std::scoped_lock lock(mutex_);
  replicas_[link].is_open = false;
  if (std::ranges::count(awaited_, link) == 0) replicas_.erase(link);
}

bool ClientGate::awaits(LinkId link) const {
  const std::scoped_lock lock(mutex_);
  return std::ranges::count(awaited_, link) > 0;
}

Position ClientGate::least_awaited_position() const {
  Position least = UINT64_MAX;
  for (const LinkId link : awaited_) {
    const auto found = replicas_.find(link);
    least = std::min(least, found != replicas_.end() ? found->second.applied : 0);
  }
  return least;
}

}  // namespace stillcached::replication
