#include "server/commands/commands.h"

#include <chrono>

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

// Out of line, so that the pipeline's loop stays small.
[[gnu::flatten, gnu::noinline]] RequestStatus Commands::execute(Batch& batch,
                                                                const protocol::Request& request,
                                                                const Key& key,
                                                                Conversation& conversation,
                                                                protocol::Response& response) {
  if (!conversation.has_all_rights) {
    if (!conversation.is_admitted && request.command != protocol::Command::quit) {
      response.outcome = answer_login(request, conversation, services_, counters_);
      return RequestStatus::done;
    }
    if (!allows(conversation.rights(), request)) {
      response.outcome = deny(request, conversation, counters_);
      return RequestStatus::done;
    }
  }
  if (const auto status = access_.is_restricted ? restrict(request, response) : std::nullopt) {
    if (*status == RequestStatus::must_wait) return *status;
    conversation.scan.reset();
    batch.end_request(conversation.pending);
    return *status;
  }
  const std::size_t large_bytes_before = batch.large_bytes();
  const RequestStatus status = request.has_key()
                                   ? run_on_key(batch, request, key, conversation, response)
                                   : admin_.execute(batch, request, conversation, response);
  conversation.work_bytes +=
      batch.large_bytes() - large_bytes_before + extra_work_bytes(request.command);
  // A meta get whose CAS id matches has verified the value but does not send it, so the limit on
  // output would miss that work.
  if (response.is_unchanged) conversation.work_bytes += response.value_bytes;
  if (status == RequestStatus::must_wait && !conversation.promotion) counters_.write_waits.add();
  if (status == RequestStatus::must_read) counters_.disk_waits.add();
  if (status == RequestStatus::out_of_memory) {
    response.outcome = protocol::Outcome::out_of_memory;
  } else if (status != RequestStatus::done) {
    return status;
  }

  if (request.has_key()) {
    count_request(request, response, batch.last_miss(), counters_);
    observer_.observe(batch, request, key, response);
  }
  batch.end_request(conversation.pending);
  if (services_.monitor.is_tracing())
    trace_request(services_.monitor, conversation.descriptor, request, response, batch.last_miss());
  return RequestStatus::done;
}

std::optional<RequestStatus> Commands::restrict(const protocol::Request& request,
                                                protocol::Response& response) const {
  const ItemUse use = item_use_of(request);
  if (use == ItemUse::none) return std::nullopt;
  const bool writes = use == ItemUse::write;
  response.outcome = writes ? access_.writes : access_.reads;
  if (response.outcome != protocol::Outcome::ok) return RequestStatus::done;
  if (writes ? access_.must_writes_wait : access_.must_reads_wait) return RequestStatus::must_wait;
  return std::nullopt;
}

RequestStatus Commands::run_on_key(Batch& batch, const protocol::Request& request, const Key& key,
                                   Conversation& conversation, protocol::Response& response) {
  using std::chrono::steady_clock;
  PendingRequest& pending = conversation.pending;
  const bool stores = request.command == protocol::Command::store;
  if (stores && throttle_.may_hold() && throttle_.holds(steady_clock::now()))
    return RequestStatus::must_wait;
  const ValueAccess access = value_access_of(request);
  if (batch.must_read(key, access, pending)) return RequestStatus::must_read;
  if (access.kind != ValueAccess::Kind::none) {
    if (const RequestStatus fetched = batch.fetch(key, pending); fetched != RequestStatus::done)
      return fetched;
  }
  KeyCommand command(batch, key, pending, services_.options, request, response);
  const bool may_change =
      access_.writes == protocol::Outcome::ok &&
      (conversation.has_all_rights || conversation.rights().may_write(request.key));
  const RequestStatus status = may_change ? command.run() : command.run_without_change();
  if (stores && status == RequestStatus::done &&
      throttle_.note_stored(key.bytes.size() + request.value.size())) {
    throttle_.charge(services_.store.write_pressure(), steady_clock::now());
  }
  return status;
}

}  // namespace stillcached
