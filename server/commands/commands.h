#pragma once

#include "server/commands/admin_commands.h"
#include "server/commands/count_request.h"
#include "server/commands/item_use.h"
#include "server/commands/key_commands.h"
#include "server/commands/request_observer.h"
#include "server/commands/write_throttle.h"
#include "server/monitoring/trace.h"
#include "server/rights/requirement.h"

namespace stillcached {

/// Executes parsed requests: checks that the client is logged in and has the right, runs the
/// command, and updates the counters. Each worker has its own instance. Not thread-safe.
class Commands {
 public:
  Commands(const Services& services, WorkerCounters& counters)
      : services_(services),
        counters_(counters),
        observer_(services.monitor.insight, services.options.worker_threads),
        admin_(services, counters) {}

  RequestObserver& observer() { return observer_; }

  /// Sets what the requests of the next batch may do.
  void set_access(const replication::Access& access) { access_ = access; }
  const replication::Access& access() const { return access_; }

  /// Returns `done` if the request has finished, and then `response` is valid until the next call.
  /// Any other status says why the request has to be run again. `response` must be blank on entry.
  /// `key` is the request's key, as prepared by `batch`.
  RequestStatus execute(Batch& batch, const protocol::Request& request, const Key& key,
                        Conversation& conversation, protocol::Response& response) {
    if (request.command == protocol::Command::get &&
        (conversation.has_all_rights || allows(conversation.rights(), request)) &&
        !batch.expects_page_misses() && (!access_.is_restricted || is_allowed_read(request)) &&
        KeyCommand(batch, key, conversation.pending, services_.options, request, response)
            .try_small_get()) {
      // A meta get whose CAS id matches has verified the value but does not send it, so the limit
      // on output would miss that work.
      if (response.is_unchanged) conversation.work_bytes += response.value_bytes;
      count_get(request, response, batch.last_miss(), counters_);
      observer_.observe(batch, request, key, response);
      finish(batch, request, conversation, response);
      return RequestStatus::done;
    }
    return execute_other(batch, request, key, conversation, response);
  }

 private:
  bool is_allowed_read(const protocol::Request& request) const {
    return access_.reads == protocol::Outcome::ok && !access_.must_reads_wait &&
           item_use_of(request) == ItemUse::read;
  }
  /// Returns nothing if the request may run.
  std::optional<RequestStatus> restrict(const protocol::Request& request,
                                        protocol::Response& response) const;

  /// Out of line, so that the pipeline's loop stays small.
  RequestStatus execute_other(Batch& batch, const protocol::Request& request, const Key& key,
                              Conversation& conversation, protocol::Response& response);

  RequestStatus run_on_key(Batch& batch, const protocol::Request& request, const Key& key,
                           Conversation& conversation, protocol::Response& response);

  void finish(Batch& batch, const protocol::Request& request, Conversation& conversation,
              const protocol::Response& response) {
    batch.end_request(conversation.pending);
    if (services_.monitor.is_tracing()) {
      trace_request(services_.monitor, conversation.descriptor, request, response,
                    batch.last_miss());
    }
  }

  const Services& services_;
  WorkerCounters& counters_;
  replication::Access access_;
  RequestObserver observer_;
  AdminCommands admin_;
  WriteThrottle throttle_;
};

}  // namespace stillcached
