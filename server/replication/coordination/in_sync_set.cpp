#include "server/replication/coordination/in_sync_set.h"

#include <algorithm>

namespace stillcached::replication {
namespace {

/// A replica is invited when it lags less than this.
constexpr Duration kJoiningLag{250};
/// One that was dropped for being slow must keep up for this long, or it would hold up replies
/// again and again.
constexpr Duration kRejoinDelay{5000};

}  // namespace

void InSyncSet::update(Instant now) {
  for (auto& [link, replica] : replicas_.all()) {
    replica.is_in_sync = false;
    if (replica.is_slow && (has_link(link) || now < replica.may_join_at)) {
      replica.may_join_at = now + kRejoinDelay;
    }
  }
  for (Entry& entry : entries_) {
    Replica* replica = replicas_.find(entry.link);
    entry.is_wanted = replica != nullptr && !replica->is_slow && !replica->is_leaving;
    if (replica == nullptr) continue;
    replica->is_in_sync = entry.is_listed && entry.is_wanted;
    entry.replica = *replica;
  }
  std::erase_if(entries_,
                [](const Entry& entry) { return !entry.is_wanted && !entry.may_be_listed; });
}

void InSyncSet::invite(Instant now) {
  for (const auto& [link, replica] : replicas_.all()) {
    if (replica.is_copied && !replica.is_leaving && !replica.is_slow &&
        now >= replica.may_join_at && now - replica.caught_up_at < kJoiningLag &&
        replica.record.pool_id != 0 && !has(replica.record.pool_id) && !has_link(link) &&
        entries_.size() + 1 < kMostMembers) {
      entries_.push_back(
          {.member = {replica.record.pool_id, replica.record.starts, replica.address},
           .link = link,
           .replica = replica});
    }
  }
}

void InSyncSet::note_stream_position() {
  for (Entry& entry : entries_) {
    if (!entry.must_apply) entry.must_apply = local_.node().stream_position();
  }
}

void InSyncSet::exclude_those_behind(Position position) {
  for (Entry& entry : entries_) {
    if (entry.replica.applied < position) entry.is_wanted = false;
  }
}

std::vector<Member> InSyncSet::wanted() const {
  std::vector<Member> members;
  for (const Entry& entry : entries_) {
    const bool has_caught_up = entry.must_apply && entry.replica.applied >= *entry.must_apply;
    if (entry.is_wanted && has_caught_up) members.push_back(entry.member);
  }
  return members;
}

void InSyncSet::on_sent(const SharedState& state) {
  for (Entry& entry : entries_) {
    if (state.find(entry.member.pool_id) != nullptr) {
      entry.may_be_listed = true;
    } else {
      entry.is_listed = false;
    }
  }
}

void InSyncSet::on_confirmed(const SharedState& state) {
  for (Entry& entry : entries_) {
    entry.is_listed = entry.may_be_listed && state.find(entry.member.pool_id) != nullptr;
  }
  std::erase_if(entries_,
                [](const Entry& entry) { return entry.may_be_listed && !entry.is_listed; });
}

bool InSyncSet::has(std::uint64_t pool_id) const {
  return std::ranges::any_of(entries_,
                             [&](const Entry& entry) { return entry.member.pool_id == pool_id; });
}

bool InSyncSet::has_link(LinkId link) const {
  return std::ranges::find(entries_, link, &Entry::link) != entries_.end();
}

std::size_t InSyncSet::in_sync_nodes() const {
  return 1 + std::ranges::count_if(
                 entries_, [](const Entry& entry) { return entry.is_listed && entry.is_wanted; });
}

std::vector<LinkId> InSyncSet::links_behind(Position position) const {
  std::vector<LinkId> links;
  for (const Entry& entry : entries_) {
    if (entry.replica.applied < position) links.push_back(entry.link);
  }
  return links;
}

Instant InSyncSet::caught_up_at() const {
  Instant least = Instant::max();
  for (const Entry& entry : entries_) least = std::min(least, entry.replica.caught_up_at);
  return least;
}

Instant InSyncSet::promised_until() const {
  Instant least = Instant::max();
  for (const Entry& entry : entries_) {
    if (entry.may_be_listed) least = std::min(least, entry.replica.promised_until);
  }
  return least;
}

std::uint64_t InSyncSet::cas_ceiling() const {
  std::uint64_t least = UINT64_MAX;
  for (const Entry& entry : entries_) least = std::min(least, entry.replica.record.cas_ceiling);
  return least;
}

void InSyncSet::describe(Instant now, Status& status) const {
  for (const Entry& entry : entries_) {
    if (replicas_.find(entry.link) != nullptr) continue;
    status.peers.push_back(
        {.address = entry.member.address, .lag = now - entry.replica.caught_up_at});
  }
}

}  // namespace stillcached::replication
