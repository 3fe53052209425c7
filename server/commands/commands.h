#pragma once

#include "server/commands/admin_commands.h"
#include "server/commands/count_request.h"
#include "server/commands/item_use.h"
#include "server/commands/key_commands.h"
#include "server/commands/plain_gets.h"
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
        plain_gets_(services.options, counters, observer_),
        admin_(services, counters) {}

  RequestObserver& observer() { return observer_; }

  /// Sets what the requests of the next batch may do.
  void set_access(const replication::Access& access) { access_ = access; }
  const replication::Access& access() const { return access_; }

  /// Whether the conversation's plain gets may go to `try_plain_get`. It holds until its next
  /// `execute`, or the end of the batch.
  bool allows_plain_gets(const Batch& batch, const Conversation& conversation) const {
    const bool may_read = !access_.is_restricted ||
                          (access_.reads == protocol::Outcome::ok && !access_.must_reads_wait);
    return may_read && conversation.is_admitted && !batch.expects_page_misses() &&
           !services_.monitor.is_tracing();
  }

  /// Answers the request if PlainGets can. Otherwise it returns false, and the request needs
  /// `execute`.
  bool try_plain_get(Batch& batch, const protocol::Request& request, const Key& key,
                     Reference candidate, Conversation& conversation) {
    return (conversation.has_all_rights || allows(conversation.rights(), request)) &&
           plain_gets_.try_answer(batch, request, key, candidate, conversation);
  }

  /// Returns `done` if the request has finished, and then `response` is valid until the next call.
  /// Any other status says why the request has to be run again. `response` must be blank on entry.
  /// `key` is the request's key, as prepared by `batch`.
  RequestStatus execute(Batch& batch, const protocol::Request& request, const Key& key,
                        Conversation& conversation, protocol::Response& response);

 private:
  /// Returns nothing if the request may run.
  std::optional<RequestStatus> restrict(const protocol::Request& request,
                                        protocol::Response& response) const;

  RequestStatus run_on_key(Batch& batch, const protocol::Request& request, const Key& key,
                           Conversation& conversation, protocol::Response& response);

  const Services& services_;
  WorkerCounters& counters_;
  replication::Access access_;
  RequestObserver observer_;
  PlainGets plain_gets_;
  AdminCommands admin_;
  WriteThrottle throttle_;
};

}  // namespace stillcached
