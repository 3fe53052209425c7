#pragma once

#include "server/commands/admin_commands.h"
#include "server/commands/count_request.h"
#include "server/commands/expiry.h"
#include "server/commands/key_commands.h"

namespace stillcached {

/// Lets a request in, runs it, and counts it. One for each worker.
class Commands {
 public:
  Commands(const Services& services, WorkerCounters& counters)
      : services_(services), counters_(counters), admin_(services, counters) {}

  /// Returns `done`, and then `response` is valid until the next call; or else why the request has
  /// to be run again. `response` comes in blank. `key` is the request's, prepared by `batch`.
  WriteStatus execute(Batch& batch, const protocol::Request& request, const Key& key,
                      Conversation& conversation, protocol::Response& response) {
    if (!is_plain_get(request, conversation) || !conversation.is_admitted ||
        services_.monitor.is_tracing()) {
      return execute_any(batch, request, key, conversation, response);
    }
    // What KeyCommand would do, without its questions.
    const Item* item = batch.find(key, request.wants_value);
    if (item == nullptr) {
      response.outcome = protocol::Outcome::not_found;
      count_get_miss(batch.last_miss(), counters_);
      return WriteStatus::done;
    }
    if (request.dialect == protocol::Dialect::meta) {
      if (item->staleness != Staleness{}) {
        return execute_any(batch, request, key, conversation, response);
      }
      report_expiry(item->expiry, batch.now(), response);
    }
    describe(*item, services_.options.features, response);
    batch.note_read(key, item->reference);
    counters_.get.hits.add();
    return WriteStatus::done;
  }

 private:
  static bool is_plain_get(const protocol::Request& request, const Conversation& conversation) {
    if (request.command != protocol::Command::get || request.ttl) return false;
    // A meta get that has waited for room to mark its stale item has a write to end.
    return request.dialect != protocol::Dialect::meta ||
           (!request.vivify_ttl && !request.recache_ttl && !request.expected_cas &&
            !request.wants_details && request.counts_as_read &&
            !conversation.pending.waiting_since);
  }

  WriteStatus execute_any(Batch& batch, const protocol::Request& request, const Key& key,
                          Conversation& conversation, protocol::Response& response);

  const Services& services_;
  WorkerCounters& counters_;
  AdminCommands admin_;
};

}  // namespace stillcached
