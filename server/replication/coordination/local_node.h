#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <string>

#include "server/replication/coordination/coordinator.h"
#include "server/replication/coordination/messages.h"

namespace stillcached::replication {

/// The node that a coordinator runs in, as all parts of the coordinator see it: its settings, its
/// pool's record and its Service. Not thread-safe.
class LocalNode {
 public:
  LocalNode(Node& node, Settings settings, PoolAtStart pool);

  Node& node() const { return node_; }
  const Settings& settings() const { return settings_; }
  const PoolAtStart& pool_at_start() const { return pool_at_start_; }
  const GroupRecord& record() const { return record_; }

  /// Never zero.
  std::uint64_t new_id();

  /// These two do nothing if nothing changes.
  void store(const GroupRecord& record);
  void serve(const Service& service);

  void end_term();
  void send(LinkId link, Message message) { node_.send(link, encode(std::move(message))); }

  /// The record, with an id for the pool and with this start counted. The caller must store it. A
  /// start is counted only when the pool first copies, stands or leads. So a pool that was restored
  /// from an older copy cannot reach the count that etcd has for it by being restarted.
  GroupRecord record_of_this_start();

  /// Durably notes that a walk from `primary` is about to change the items. The pool gets a new
  /// id, which tells it from all copies of its file, and counts its starts on from the primary's.
  void store_start_of_copy(const GroupRecord& primary);
  void store_end_of_copy();
  /// Durably makes this pool the primary's, and begins the term.
  void begin_term(std::uint64_t group_id, std::uint64_t term, std::uint64_t least_cas_id,
                  std::uint64_t cas_ceiling);

  void raise_cas_ceiling(std::uint64_t ceiling);
  /// On a primary: raises the ceiling once the CAS ids come near it.
  void keep_cas_ceiling_ahead();
  /// A ceiling for a primary that starts at `least_cas_id`.
  std::uint64_t cas_ceiling_from(std::uint64_t least_cas_id);

  /// These two write a line unless they have written it since `forget_lines`.
  void notice_once(const std::string& line);
  void warn_once(const std::string& line);
  void forget_lines() { lines_.clear(); }

 private:
  bool is_new(const std::string& line);

  Node& node_;
  const Settings settings_;
  const PoolAtStart pool_at_start_;
  GroupRecord record_;
  bool has_counted_start_ = false;
  std::optional<Service> service_;
  std::set<std::string> lines_;
};

}  // namespace stillcached::replication
