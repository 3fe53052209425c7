#include "server/commands/commands.h"

#include "server/commands/login.h"

namespace stillcached {
namespace {

/// Returns what a command that takes far longer than a set adds to Conversation::work_bytes.
std::size_t extra_work_bytes(protocol::Command command) {
  using enum protocol::Command;
  if (command == refresh_certificates) return Conversation::kWorkBytesPerTurn;
  const bool is_slow = command == flush_all || command == flush_prefix || command == stats ||
                       command == reset_stats || command == list_keys;
  return is_slow ? Conversation::kWorkBytesPerTurn / 16 : 0;
}

}  // namespace

[[gnu::flatten, gnu::noinline]] RequestStatus Commands::execute_other(
    Batch& batch, const protocol::Request& request, const Key& key, Conversation& conversation,
    protocol::Response& response) {
  if (!conversation.is_admitted && request.command != protocol::Command::quit) {
    response.outcome = answer_login(request, conversation, services_, counters_);
    return RequestStatus::done;
  }
  if (request.has_key() && batch.must_read(key, loads_value(request), conversation.pending)) {
    counters_.disk_waits.add();
    return RequestStatus::must_read;
  }
  const std::size_t large_bytes_before = batch.large_bytes();
  const RequestStatus status =
      request.has_key()
          ? KeyCommand(batch, key, conversation.pending, services_.options, request, response).run()
          : admin_.execute(batch, request, conversation, response);
  conversation.work_bytes +=
      batch.large_bytes() - large_bytes_before + extra_work_bytes(request.command);
  if (status == RequestStatus::must_wait) counters_.write_waits.add();
  if (status == RequestStatus::must_wait || status == RequestStatus::unfinished) return status;
  if (status == RequestStatus::out_of_memory) response.outcome = protocol::Outcome::out_of_memory;

  if (request.has_key()) count_request(request, response, batch.last_miss(), counters_);
  finish(batch, request, conversation, response);
  return RequestStatus::done;
}

}  // namespace stillcached
