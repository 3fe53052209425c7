#pragma once

#include "server/commands/admin_commands.h"
#include "server/commands/key_commands.h"
#include "server/commands/tally.h"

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
    const bool is_plain_get = request.command == protocol::Command::get && !request.ttl &&
                              request.dialect != protocol::Dialect::meta;
    if (!is_plain_get || !conversation.is_admitted || services_.monitor.is_tracing()) {
      return execute_any(batch, request, key, conversation, response);
    }
    // What KeyCommand would do, without its questions.
    if (const Item* item = batch.find(key)) {
      describe(*item, services_.options.features, response);
      batch.note_read(key, item->reference);
      counters_.get.hits.add();
    } else {
      response.outcome = protocol::Outcome::not_found;
      tally_get_miss(batch.last_miss(), counters_);
    }
    return WriteStatus::done;
  }

 private:
  WriteStatus execute_any(Batch& batch, const protocol::Request& request, const Key& key,
                          Conversation& conversation, protocol::Response& response);

  const Services& services_;
  WorkerCounters& counters_;
  AdminCommands admin_;
};

}  // namespace stillcached
