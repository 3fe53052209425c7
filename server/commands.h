#pragma once

#include <cstddef>
#include <vector>

#include "core/locked_key.h"
#include "protocol/request.h"
#include "protocol/response.h"
#include "server/statistics.h"

namespace stillcached {

static_assert(protocol::kMaxKeyBytes == kMaxKeyBytes);

/// What each request means, for every dialect. One for each worker.
class Commands {
 public:
  Commands(const Statistics& statistics, WorkerCounters& counters, std::size_t max_value_bytes)
      : statistics_(statistics), counters_(counters), max_value_bytes_(max_value_bytes) {}

  /// Returns `done`, and then `response` is valid until the next call; or else why the request has
  /// to be run again, with the same `pending`. `key` is the request's, prepared by `batch`.
  WriteStatus execute(Batch& batch, const protocol::Request& request, const Key& key,
                      PendingWrite& pending, protocol::Response& response) {
    if (request.command != protocol::Command::get || request.ttl) {
      return execute_other(batch, request, key, pending, response);
    }
    const Item* item = batch.find(key);
    response = describe(item);
    counters_.get.count(item != nullptr);
    return WriteStatus::done;
  }

 private:
  static protocol::Response describe(const Item* item) {
    if (item == nullptr) return {.outcome = protocol::Outcome::not_found};
    return {.client_flags = item->client_flags,
            .cas = item->cas,
            .value_bytes = item->value_bytes,
            .value = item->value};
  }

  WriteStatus execute_other(Batch& batch, const protocol::Request& request, const Key& key,
                            PendingWrite& pending, protocol::Response& response);
  WriteStatus change_key(LockedKey& key, const protocol::Request& request, UnixTime now,
                         protocol::Response& response) const;
  WriteStatus store(LockedKey& key, const protocol::Request& request, UnixTime now,
                    protocol::Response& response) const;
  void report(const protocol::Request& request, protocol::Response& response);
  void count(const protocol::Request& request, protocol::Outcome outcome);
  void count_store(const protocol::Request& request, protocol::Outcome outcome);

  const Statistics& statistics_;
  WorkerCounters& counters_;
  const std::size_t max_value_bytes_;
  std::vector<protocol::Statistic> last_report_;
};

}  // namespace stillcached
