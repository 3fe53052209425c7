/// A group's keys in etcd. Each value is a line of NAME=VALUE words, and is untrusted input. Words
/// with unknown names are skipped, and a value that makes no sense counts as a missing key.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "server/replication/coordination/node.h"

namespace stillcached::replication {

constexpr std::size_t kMostMembers = 32;

/// A node of the in-sync set.
struct Member {
  std::uint64_t pool_id = 0;
  std::uint64_t start = 0;   ///< the pool's count of starts when it was added
  std::string address = {};  ///< only for people to read

  bool operator==(const Member&) const = default;
};

/// The value of the key `state`.
struct SharedState {
  std::uint64_t group_id = 0;
  std::uint64_t term = 0;
  /// Counts the primary's writes of this key, so that no two are equal.
  std::uint64_t change = 0;
  std::uint64_t cas_ceiling = 0;
  std::chrono::seconds lease{};  ///< the primary's --lease
  /// If etcd has ever lost this key: the latest term that a pool knew of then. See kSkippedTerms.
  std::uint64_t rebuilt_from = 0;
  /// The in-sync set, with the primary first. It is empty in a new group, and after etcd has lost
  /// it.
  std::vector<Member> members = {};

  const Member* find(std::uint64_t pool_id) const;
  bool operator==(const SharedState&) const = default;
};

/// The value of a key under `reports/`: what a member has left that may have lost writes.
struct Report {
  std::uint64_t pool_id = 0;
  etcd::Revision state_revision = 0;                ///< it holds only for this revision of `state`
  std::optional<Position> position = std::nullopt;  ///< nothing if the pool is no whole copy
  std::uint64_t cas_ceiling = 0;

  bool operator==(const Report&) const = default;
};

/// The key `leader`, which lasts as long as the primary's lease.
struct Leader {
  std::string address = {};
  etcd::LeaseId lease = 0;
};

/// All keys of a group at one moment.
struct GroupView {
  std::optional<Leader> leader;
  etcd::Revision leader_revision = 0;
  std::optional<SharedState> state;
  etcd::Revision state_revision = 0;
  std::vector<Report> reports;  ///< those that hold
  std::vector<std::string> report_keys;

  const Report* report_of(std::uint64_t pool_id) const;
};

/// Reads a group's keys, and makes the transactions that change them. Each of those succeeds only
/// if both `leader` and `state` are still as in `view`.
class GroupKeys {
 public:
  explicit GroupKeys(const std::string& group) : prefix_("/stillcached/" + group + "/") {}

  const std::string& prefix() const { return prefix_; }
  GroupView parse(const std::vector<etcd::KeyValue>& keys) const;

  /// Writes both keys, so that they have the same revision, and deletes the reports.
  etcd::Transaction lead(const GroupView& view, const SharedState& state,
                         etcd::LeaseId lease) const;
  etcd::Transaction replace_state(const GroupView& view, const SharedState& state) const;
  etcd::Transaction report(const GroupView& view, const Report& report) const;

 private:
  etcd::Transaction if_unchanged(const GroupView& view) const;

  const std::string prefix_;
};

}  // namespace stillcached::replication
