#pragma once

#include "server/commands/admin_commands.h"
#include "server/commands/count_request.h"
#include "server/commands/key_commands.h"
#include "server/monitoring/trace.h"

namespace stillcached {

/// Executes parsed requests: checks that the client is logged in, runs the command, and updates the
/// counters. Each worker has its own instance. Not thread-safe.
class Commands {
 public:
  Commands(const Services& services, WorkerCounters& counters)
      : services_(services), counters_(counters), admin_(services, counters) {}

  /// Returns `done` if the request has finished, and then `response` is valid until the next call.
  /// Any other status says why the request has to be run again. `response` must be blank on entry.
  /// `key` is the request's key, as prepared by `batch`.
  WriteStatus execute(Batch& batch, const protocol::Request& request, const Key& key,
                      Conversation& conversation, protocol::Response& response) {
    if (request.command != protocol::Command::get || !conversation.is_admitted) {
      return execute_other(batch, request, key, conversation, response);
    }
    const std::size_t large_bytes_before = batch.large_bytes();
    const WriteStatus status =
        KeyCommand(batch, key, conversation.pending, services_.options, request, response).get();
    conversation.work_bytes += batch.large_bytes() - large_bytes_before;
    return finish(status, batch, request, conversation, response);
  }

 private:
  /// Out of line, so that the pipeline's loop stays small.
  WriteStatus execute_other(Batch& batch, const protocol::Request& request, const Key& key,
                            Conversation& conversation, protocol::Response& response);

  WriteStatus finish(WriteStatus status, Batch& batch, const protocol::Request& request,
                     Conversation& conversation, protocol::Response& response) {
    if (status != WriteStatus::done) [[unlikely]] {
      if (status == WriteStatus::must_wait) counters_.write_waits.add();
      if (status != WriteStatus::out_of_memory) return status;
      response.outcome = protocol::Outcome::out_of_memory;
    }
    batch.end_write(conversation.pending);
    if (request.has_key()) count_request(request, response, batch.last_miss(), counters_);
    if (services_.monitor.is_tracing()) {
      trace_request(services_.monitor, conversation.descriptor, request, response,
                    batch.last_miss());
    }
    return WriteStatus::done;
  }

  const Services& services_;
  WorkerCounters& counters_;
  AdminCommands admin_;
};

}  // namespace stillcached
