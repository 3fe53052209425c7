#include "server/replication/coordination/objection.h"

#include <fmt/format.h>

namespace stillcached::replication {
namespace {

std::string name_of_group(const std::string& group) {
  return group.empty() ? "no group of etcd" : fmt::format("the group '{}'", group);
}

/// Without etcd a primary keeps its term through restarts. A replica has the count of starts that
/// its primary had at their last walk.
bool has_gone_back(const Introduction& primary, const Introduction& replica) {
  const GroupRecord& offered = primary.record;
  const std::uint64_t start = replica.record.starts;
  const bool is_another_run = replica.followed != 0 && replica.followed != primary.run_id;
  return offered.whole_since_start > start || offered.starts < start ||
         (offered.starts == start && is_another_run);
}

}  // namespace

std::string objection_to_following(const Introduction& replica, const Introduction& primary) {
  constexpr std::string_view kWayOut =
      "this node keeps its items; run `stillcache promote --force` here to serve them, or start it "
      "with an empty pool to follow";
  const GroupRecord& own = replica.record;
  const GroupRecord& offered = primary.record;

  if (replica.run_id == primary.run_id) return "it is this node itself; name the primary's address";
  if (replica.group != primary.group) {
    return fmt::format("it is in {} and this node in {}; give both the same --etcd and --group",
                       name_of_group(primary.group), name_of_group(replica.group));
  }
  if (!primary.is_primary) {
    return replica.group.empty() ? "it is not a primary; name the primary, or promote a node"
                                 : "it is not a primary";
  }
  if (replica.has_own_items) {
    return fmt::format("this pool has items that belong to no group; {}", kWayOut);
  }
  if (own.group_id == 0) return {};
  if (own.group_id != offered.group_id) {
    return fmt::format("it has another group id, so it may have come back empty; {}", kWayOut);
  }
  if (own.term > offered.term) {
    return fmt::format("it has the lower term {}, and this pool has {}; {}", offered.term, own.term,
                       kWayOut);
  }
  if (primary.rebuilt_from != 0 && own.term > primary.rebuilt_from &&
      own.term < primary.rebuilt_from + kSkippedTerms) {
    return fmt::format("it goes back to term {}, as etcd lost its keys, and this pool has {}; {}",
                       primary.rebuilt_from, own.term, kWayOut);
  }
  if (own.term == offered.term && own.role == Role::primary) {
    return fmt::format(
        "both it and this pool have been primary in term {}; this node keeps its items; start one "
        "of them with an empty pool",
        own.term);
  }
  if (own.term == offered.term && own.whole_since_start != 0 && replica.group.empty() &&
      has_gone_back(primary, replica)) {
    return fmt::format("it was restored, or may have lost writes that this pool has; {}", kWayOut);
  }
  return {};
}

}  // namespace stillcached::replication
