#include "server/replication/coordination/group_coordinator.h"

#include <algorithm>
#include <utility>

#include <fmt/format.h>

namespace stillcached::replication {
namespace {

constexpr Duration kPollInterval{500};
constexpr Duration kPollIntervalWithoutPrimary{100};
/// How long a node that stops waits to be out of the set, or for its successor to have the keys.
constexpr Duration kLeaveTimeout{1000};

constexpr std::string_view kSharedAddress =
    "the primary advertises this node's address; give each node its own --advertise";

}  // namespace

void GroupCoordinator::on_etcd_reply(Instant now, etcd::RequestId id, const etcd::Reply& reply) {
  if (session_.on_reply(now, id, reply)) election_.observe(now);
  advance(now);
}

Status GroupCoordinator::status(Instant now) const {
  Status status = BaseCoordinator::status(now);
  status.reaches_etcd = session_.is_reachable();
  if (leadership_) {
    leadership_->describe(now, status);
    return status;
  }
  if (!election_.trouble().empty()) status.trouble = election_.trouble();
  if (shares_primarys_address(now)) status.trouble = kSharedAddress;
  if (!session_.view().state) return status;
  for (const Member& member : session_.view().state->members) {
    if (member.address == local_.settings().address || member.address == primary_link_.address()) {
      continue;
    }
    status.peers.push_back(
        {.address = member.address,
         .state = session_.view().leader ? Status::State::in_sync : Status::State::disconnected});
  }
  return status;
}

void GroupCoordinator::start(Instant now) {
  other_address_seen_at_ = now;
  election_.start();
}

void GroupCoordinator::decide(Instant now) {
  if (!leadership_ && !stopping_since_) stand_or_follow(now);
  if (leadership_) lead(now);
  if (!leadership_ && stopping_since_) advance_stop(now);
  if (has_stopped_) return;

  const bool is_following = primary_link_.is_following();
  if (std::exchange(was_following_, is_following) && !is_following) session_.poll_at_once();
  session_.advance(now, leadership_ || is_following ? kPollInterval : kPollIntervalWithoutPrimary);
}

std::uint64_t GroupCoordinator::rebuilt_from() const {
  return leadership_ ? leadership_->rebuilt_from() : 0;
}

std::string GroupCoordinator::begin_handover(Instant now, LinkId successor) {
  return leadership_->begin_handover(now, successor);
}

void GroupCoordinator::take_over(Instant now, const GroupRecord& predecessor) {
  local_.raise_cas_ceiling(predecessor.cas_ceiling);
  election_.take_over(now, predecessor.term);
}

void GroupCoordinator::force(Instant /*now*/, Instant deadline) { election_.force(deadline); }

void GroupCoordinator::lead(Instant now) {
  if (stopping_since_) leadership_->stop(now);
  const std::optional<Leadership::End> end = leadership_->advance(now);
  if (!end) return;

  // The pool keeps the primary's role until it follows a later term: it has all writes of its own.
  leadership_.reset();
  if (end->successor) {
    hand_over(*end->successor);
  } else {
    end_term();
  }
  if (!end->cause.empty()) {
    local_.node().warn(fmt::format("this node is no longer the primary: {}", end->cause));
  }
  term_ended_at_ = now;
  other_address_seen_at_ = now;
  has_handed_over_ = end->successor.has_value();
  session_.release_lease();
}

void GroupCoordinator::stand_or_follow(Instant now) {
  const auto victory = election_.advance(now, primary_link_.promised_until());
  const std::optional<Leader>& leader = session_.view().leader;
  if (victory || election_.is_standing() || election_.is_taking_over(now)) {
    primary_link_.set_address({});
  } else if (leader) {
    // A key with this node's address is left from its last term. Without a key the address stays,
    // because the primary may only have lost etcd.
    primary_link_.set_address(leader->address == local_.settings().address ? "" : leader->address);
  }
  if (victory || !leader || leader->address != local_.settings().address ||
      !session_.is_reachable())
    other_address_seen_at_ = now;
  if (shares_primarys_address(now)) local_.warn_once(std::string(kSharedAddress));
  if (!election_.trouble().empty()) {
    local_.warn_once(fmt::format("the group has no primary, and {}", election_.trouble()));
  }
  if (!victory) return;

  const SharedState& state = victory->state;
  local_.begin_term(state.group_id, state.term, victory->least_cas_id, state.cas_ceiling);
  leadership_.emplace(local_, session_, replicas_, state);
  local_.node().notice(fmt::format("this node is the primary in term {}", state.term));
}

bool GroupCoordinator::shares_primarys_address(Instant now) const {
  // A key that is left from this node's own term would have expired by now.
  return now - other_address_seen_at_ > 2 * local_.settings().lease + std::chrono::seconds(2);
}

void GroupCoordinator::advance_stop(Instant now) {
  session_.release_lease();
  // Until then, the successor may connect again to learn of a handover whose message was lost.
  const std::optional<SharedState>& state = session_.view().state;
  const bool awaits_successor = has_handed_over_ && state && state->term == local_.record().term &&
                                local_.record().role == Role::primary;
  const bool is_done =
      !primary_link_.is_following() && session_.has_released_lease() && !awaits_successor;
  if (!is_done && now < std::max(*stopping_since_, term_ended_at_) + kLeaveTimeout) return;
  primary_link_.close();
  has_stopped_ = true;
}

}  // namespace stillcached::replication
