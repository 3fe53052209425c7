#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "core/batch.h"
#include "server/commands/conversation.h"
#include "server/commands/services.h"

namespace stillcached {

/// Runs the commands that have no key, such as `stats` and `flush_all`. Each worker has its own
/// instance. Not thread-safe.
class AdminCommands {
 public:
  AdminCommands(const Services& services, WorkerCounters& counters)
      : services_(services), counters_(counters) {}

  /// See Commands::execute.
  RequestStatus execute(Batch& batch, const protocol::Request& request, Conversation& conversation,
                        protocol::Response& response);

 private:
  bool is_forbidden(const protocol::Request& request) const;
  RequestStatus flush(Batch& batch, const protocol::Request& request,
                      const Conversation& conversation);
  RequestStatus scan(Batch& batch, const protocol::Request& request, Conversation& conversation,
                     protocol::Response& response);
  protocol::Outcome watch(std::uint64_t events, Conversation& conversation);
  protocol::Outcome replicate(std::uint64_t version, Conversation& conversation,
                              protocol::Response& response);
  RequestStatus promote(bool is_forced, Conversation& conversation, protocol::Response& response);
  protocol::Outcome limit_memory(std::uint64_t mebibytes);
  void tune_tier(std::string_view setting, std::uint32_t number);
  protocol::Outcome refresh_certificates(protocol::Response& response);
  void answer_with(std::string text, protocol::Response& response);

  const Services& services_;
  WorkerCounters& counters_;
  // Storage for the views in the most recent response.
  std::vector<protocol::Statistic> statistics_;
  std::string text_;
  std::string_view text_view_;
};

}  // namespace stillcached
