#include "tests/server/coordination/history.h"

#include <fmt/format.h>

namespace stillcached::replication::simulation {

bool History::contains(Version version, Version write) const {
  while (version > write) version = writes_[version].parent;
  return version == write;
}

Version History::write(Version parent, std::uint64_t term, Position position) {
  writes_.push_back({parent, term, position, loop_.now()});
  return writes_.size() - 1;
}

std::size_t History::begin_epoch(Version version, Loss allowed) {
  if (!contains(version, last_seen_)) {
    Version oldest_lost = last_seen_;
    while (!contains(version, writes_[oldest_lost].parent)) {
      oldest_lost = writes_[oldest_lost].parent;
    }
    require(allowed != Loss::nothing, "a new primary lacks what a client has seen");
    if (allowed == Loss::within_lag) {
      count("writes lost within the lag");
      require(last_reply_at_ - writes_[oldest_lost].made_at <= at_least(kMaxLag),
              "a failover has lost more than the stated lag");
    }
    last_seen_ = writes_[oldest_lost].parent;
  }
  epoch_base_ = version;
  return ++epoch_;
}

void History::reply(std::size_t epoch, Version version) {
  if (epoch != epoch_) {
    require(allows_two_primaries || contains(epoch_base_, version),
            "a deposed primary has shown a write that its successor lacks");
    return;
  }
  last_seen_ = std::max(last_seen_, version);
  last_reply_at_ = loop_.now();
}

void History::issue_cas_ids(std::size_t epoch, std::uint64_t first, std::uint64_t end) {
  for (const auto& [other, range] : cas_ranges_) {
    require(other == epoch || end <= range.first || first >= range.second,
            "a CAS id is issued twice");
  }
  require(end < std::uint64_t{1} << 53, "a CAS id is too large for JavaScript");
  cas_ranges_.try_emplace(epoch, first, end).first->second.second = end;
}

void History::require(bool condition, std::string_view promise) {
  if (condition || !violation.empty()) return;
  violation = promise;
  trace("VIOLATION", promise);
}

void History::trace(std::string_view who, std::string_view what) {
  log += fmt::format("{:6} {}: {}\n", loop_.now().count(), who, what);
}

}  // namespace stillcached::replication::simulation
