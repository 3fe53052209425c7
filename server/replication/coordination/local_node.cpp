#include "server/replication/coordination/local_node.h"

#include <algorithm>
#include <utility>

namespace stillcached::replication {

LocalNode::LocalNode(Node& node, Settings settings, PoolAtStart pool)
    : node_(node), settings_(std::move(settings)), pool_at_start_(pool), record_(pool.record) {}

std::uint64_t LocalNode::new_id() { return node_.random_number() % kLargestNumber + 1; }

void LocalNode::store(const GroupRecord& record) {
  if (record == record_) return;
  node_.store(record);
  record_ = record;
}

void LocalNode::serve(const Service& service) {
  if (service_ == service) return;
  node_.serve(service);
  service_ = service;
}

void LocalNode::end_term() {
  node_.end_term();
  service_ = Service{};
}

GroupRecord LocalNode::record_of_this_start() {
  GroupRecord record = record_;
  if (record.pool_id == 0) record.pool_id = new_id();
  if (!std::exchange(has_counted_start_, true)) ++record.starts;
  return record;
}

void LocalNode::store_start_of_copy(const GroupRecord& primary) {
  GroupRecord record = record_of_this_start();
  record.group_id = primary.group_id;
  record.term = primary.term;
  record.role = Role::replica;
  record.pool_id = new_id();
  record.starts = std::max<std::uint64_t>(primary.starts, 1);
  record.whole_since_start = 0;
  record.cas_ceiling = std::max(record.cas_ceiling, primary.cas_ceiling);
  store(record);
}

void LocalNode::store_end_of_copy() {
  GroupRecord record = record_;
  record.whole_since_start = record.starts;
  store(record);
}

void LocalNode::begin_term(std::uint64_t group_id, std::uint64_t term, std::uint64_t least_cas_id,
                           std::uint64_t cas_ceiling) {
  GroupRecord record = record_of_this_start();
  record.group_id = group_id;
  record.term = term;
  record.role = Role::primary;
  if (record.whole_since_start == 0) record.whole_since_start = record.starts;
  record.cas_ceiling = std::max(record.cas_ceiling, cas_ceiling);
  store(record);
  node_.begin_term(term, least_cas_id);
  forget_lines();
}

void LocalNode::raise_cas_ceiling(std::uint64_t ceiling) {
  GroupRecord record = record_;
  record.cas_ceiling = std::max(record.cas_ceiling, ceiling);
  store(record);
}

void LocalNode::keep_cas_ceiling_ahead() {
  const std::uint64_t next = node_.next_cas_id();
  if (next + kCasLead / 2 > record_.cas_ceiling) raise_cas_ceiling(next + kCasLead);
}

std::uint64_t LocalNode::cas_ceiling_from(std::uint64_t least_cas_id) {
  return std::max(least_cas_id, node_.next_cas_id()) + kCasLead;
}

void LocalNode::notice_once(const std::string& line) {
  if (is_new(line)) node_.notice(line);
}

void LocalNode::warn_once(const std::string& line) {
  if (is_new(line)) node_.warn(line);
}

bool LocalNode::is_new(const std::string& line) {
  constexpr std::size_t kMostLines = 64;
  if (lines_.size() == kMostLines && !lines_.contains(line)) lines_.clear();
  return lines_.insert(line).second;
}

}  // namespace stillcached::replication
