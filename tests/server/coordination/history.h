#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "server/replication/coordination/node.h"
#include "tests/server/coordination/event_loop.h"

namespace stillcached::replication::simulation {

/// The items of a pool, named by the last write that they reflect. Zero is an empty pool.
using Version = std::size_t;

/// How often each path was met.
using Counters = std::map<std::string, std::uint64_t, std::less<>>;

/// All writes, as a tree in which each has the version that it changed as its parent, and what
/// clients have seen of them. It checks the promises about data, and keeps the first violation.
class History {
 public:
  struct Write {
    Version parent = 0;
    std::uint64_t term = 0;
    Position position = 0;
    Duration made_at{};
  };

  /// What a new primary may lack of what clients have seen.
  enum class Loss { nothing, within_lag, anything };

  explicit History(EventLoop& loop) : loop_(loop) {}

  const Write& at(Version version) const { return writes_[version]; }
  bool contains(Version version, Version write) const;
  Version last_seen() const { return last_seen_; }
  std::size_t epoch() const { return epoch_; }

  Version write(Version parent, std::uint64_t term, Position position);
  /// Each call of Node::begin_term starts an epoch. Returns its number.
  std::size_t begin_epoch(Version version, Loss allowed);
  /// A client has got a reply that shows `version`.
  void reply(std::size_t epoch, Version version);
  void issue_cas_ids(std::size_t epoch, std::uint64_t first, std::uint64_t end);
  void forget_cas_ids() { cas_ranges_.clear(); }

  void require(bool condition, std::string_view promise);
  void count(std::string_view path) { ++counters[std::string(path)]; }
  void trace(std::string_view who, std::string_view what);

  std::string violation;
  /// For a test that gives up promises 2 and 3 with `promote --force`.
  bool allows_two_primaries = false;
  Counters counters;
  std::string log;

 private:
  EventLoop& loop_;
  std::vector<Write> writes_{1};
  std::size_t epoch_ = 0;
  Version epoch_base_ = 0;
  Version last_seen_ = 0;
  Duration last_reply_at_{};
  std::map<std::size_t, std::pair<std::uint64_t, std::uint64_t>> cas_ranges_;  ///< by epoch
};

}  // namespace stillcached::replication::simulation
