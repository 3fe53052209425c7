#include "server/commands/admin_commands.h"

#include <exception>
#include <mutex>

#include <fmt/core.h>

#include "core/base/text.h"
#include "protocol/key_text.h"
#include "protocol/replication/frames.h"
#include "server/commands/expiry.h"
#include "server/commands/insight_commands.h"
#include "server/commands/login.h"

namespace stillcached {
namespace {

using protocol::Command;
using protocol::Outcome;
using protocol::Request;
using protocol::Response;
using protocol::StatsGroup;

/// As in memcached, a delayed flush_all takes effect at the start of the delay's last second.
UnixTime flush_deadline(protocol::Ttl delay, const Batch& batch) {
  return delay == 0 ? batch.now() : expiry_for(delay, batch) - 1;
}

std::string sender_of(const Conversation& conversation) {
  return conversation.sender() + (conversation.login ? " as " + conversation.login->user : "");
}

void note_tuning() {
  static std::once_flag once;
  std::call_once(once, [] {
    logging::notice("the commands that tune slabs, LRU lists and the crawler have no effect");
  });
}

}  // namespace

[[gnu::noinline]] RequestStatus AdminCommands::execute(Batch& batch, const Request& request,
                                                       Conversation& conversation,
                                                       Response& response) {
  if (is_forbidden(request)) {
    response.outcome = Outcome::forbidden;
    return RequestStatus::done;
  }
  switch (request.command) {
    case Command::flush_all:
    case Command::flush_prefix:
      return flush(batch, request, conversation);
    case Command::list_keys:
      return scan(batch, request, conversation, response);
    case Command::stats: {
      const auto group = static_cast<StatsGroup>(request.number);
      if (group == StatsGroup::sizes && services_.options.features.size_statistics) {
        return scan(batch, request, conversation, response);
      }
      auto lines = protocol::is_insight(group)
                       ? report_insight(batch, request, conversation, services_)
                       : services_.statistics.report(group);
      if (!lines) return RequestStatus::unfinished;
      statistics_ = *std::move(lines);
      response.statistics = statistics_;
      break;
    }
    case Command::reset_stats:
      services_.statistics.reset();
      break;
    case Command::track_prefixes:
      services_.monitor.prefixes.turn_on(request.number != 0);
      break;
    case Command::dump_prefixes:
      answer_with(services_.monitor.prefixes.dump(conversation.rights()), response);
      break;
    case Command::watch:
      response.outcome = watch(request.number, conversation);
      break;
    case Command::limit_memory:
      response.outcome = limit_memory(request.number);
      break;
    case Command::refresh_certificates:
      response.outcome = refresh_certificates(response);
      break;
    case Command::tune:
      note_tuning();
      break;
    case Command::tune_tier:
      tune_tier(request.value, static_cast<std::uint32_t>(request.number));
      break;
    case Command::verbosity:
      logging::verbosity = request.number;
      break;
    case Command::list_mechanisms:
    case Command::authenticate:
      response.outcome = answer_login(request, conversation, services_, counters_);
      break;
    case Command::replicate:
      response.outcome = replicate(request.number, conversation, response);
      break;
    case Command::promote:
      return promote(request.number != 0, conversation, response);
    case Command::shutdown:
      logging::notice("shutdown from " + sender_of(conversation));
      services_.stop();
      [[fallthrough]];
    case Command::quit:
      conversation.end_with(Conversation::Need::close);
      break;
    default:
      break;
  }
  return RequestStatus::done;
}

bool AdminCommands::is_forbidden(const Request& request) const {
  const Features& features = services_.options.features;
  switch (request.command) {
    case Command::flush_all:
    case Command::flush_prefix:
      return !features.flush;
    case Command::list_keys:
    case Command::track_prefixes:
    case Command::dump_prefixes:
      return !features.dumps;
    case Command::stats:
      return !features.dumps && protocol::takes_prefix(static_cast<StatsGroup>(request.number));
    case Command::watch:
      return !features.watch;
    case Command::shutdown:
      return !features.shutdown;
    default:
      return false;
  }
}

RequestStatus AdminCommands::flush(Batch& batch, const Request& request,
                                   const Conversation& conversation) {
  const RequestStatus status =
      request.command == Command::flush_prefix
          ? batch.flush_prefix(request.value)
          : batch.flush_all(flush_deadline(request.ttl.value_or(0), batch));
  if (status != RequestStatus::done) return status;
  counters_.cmd_flush.add();
  // The two commands have separate limits on their log lines, so that frequent flush_prefix
  // commands cannot keep a flush_all out of the log.
  Monitor& monitor = services_.monitor;
  if (request.command == Command::flush_prefix) {
    monitor.prefix_flushes.note("flush_prefix " + protocol::percent_encoded(request.value),
                                sender_of(conversation), batch.now());
  } else {
    const protocol::Ttl delay = request.ttl.value_or(0);
    monitor.last_flush_deadline = flush_deadline(delay, batch);
    monitor.insight.sizing.note_flush_all(flush_deadline(delay, batch) - batch.clock_lead());
    monitor.full_flushes.note(delay == 0 ? "flush_all" : fmt::format("flush_all {}", delay),
                              sender_of(conversation), batch.now());
  }
  return status;
}

RequestStatus AdminCommands::scan(Batch& batch, const Request& request, Conversation& conversation,
                                  Response& response) {
  if (!conversation.scan) {
    conversation.scan =
        std::make_unique<KeyScan>(request, services_.options.features.cas, conversation.output);
    counters_.scans_started.add();
    conversation.timing.has_scanned = true;
  }
  if (!conversation.scan->advance(batch, conversation.rights(), conversation.output))
    return RequestStatus::unfinished;
  statistics_ = conversation.scan->sizes();
  response.statistics = statistics_;
  conversation.scan.reset();
  return RequestStatus::done;
}

Outcome AdminCommands::watch(std::uint64_t events, Conversation& conversation) {
  if (conversation.is_datagram) return Outcome::unsupported;
  conversation.subscription = services_.monitor.watchers.subscribe(events);
  if (!conversation.subscription) return Outcome::too_many_watchers;
  conversation.end_with(Conversation::Need::events);
  return Outcome::ok;
}

Outcome AdminCommands::replicate(std::uint64_t version, Conversation& conversation,
                                 Response& response) {
  constexpr std::uint32_t kVersion = protocol::replication::kStreamVersion;
  const Options& options = services_.options;
  if (conversation.is_datagram || services_.replication == nullptr) return Outcome::unsupported;
  if (version != kVersion) {
    answer_with(fmt::format("the stream has version {} here, not {}", kVersion, version), response);
  } else if (!(options.features.dumps && options.features.flush) &&
             !options.replication.is_mentioned()) {
    // A replica reads every key, and can take the primary's role.
    answer_with("with -X or -F, replicas are refused unless --replication is given", response);
  } else if (!services_.replication->has_room_for_replica()) {
    answer_with("too many replicas", response);
  } else {
    conversation.end_with(Conversation::Need::link);
    return Outcome::ok;
  }
  return Outcome::failed;
}

RequestStatus AdminCommands::promote(bool is_forced, Conversation& conversation,
                                     Response& response) {
  if (conversation.is_datagram || services_.replication == nullptr) {
    response.outcome = Outcome::unsupported;
    return RequestStatus::done;
  }
  if (!conversation.promotion) {
    logging::notice(
        fmt::format("promote{} from {}", is_forced ? " force" : "", sender_of(conversation)));
    conversation.promotion = services_.replication->promote(is_forced);
  }
  if (!conversation.promotion->is_answered) return RequestStatus::must_wait;
  const std::shared_ptr<const Promotion> answered = std::move(conversation.promotion);
  if (!answered->refusal.empty()) {
    answer_with(printable(answered->refusal), response);
    response.outcome = Outcome::failed;
  }
  return RequestStatus::done;
}

Outcome AdminCommands::limit_memory(std::uint64_t mebibytes) {
  constexpr std::uint64_t kLeastMebibytes = 8;
  const std::size_t bytes = mebibytes << 20;
  if (mebibytes < kLeastMebibytes) return Outcome::limit_too_small;
  if (bytes < 2 * services_.options.limits.value_bytes || !services_.store.set_limit(bytes)) {
    return Outcome::limit_out_of_bounds;
  }
  services_.monitor.insight.sizing.start(services_.store.shape(), services_.monitor.clock.now());
  logging::detail(fmt::format("the memory limit is now {}", format_bytes(bytes)));
  return Outcome::ok;
}

/// Without a tier it has no effect, as in memcached.
void AdminCommands::tune_tier(std::string_view setting, std::uint32_t number) {
  const std::optional<TierStats> tier = services_.store.tier_stats();
  if (!tier) return;
  TierPolicy policy = tier->policy;
  if (setting == "item_size") policy.least_value_bytes = number;
  if (setting == "item_age") policy.most_age_seconds = number;
  if (setting == "recache_rate") policy.promotes = number != 0;
  services_.store.set_tier_policy(policy);
}

Outcome AdminCommands::refresh_certificates(Response& response) {
  if (!services_.refresh_certificates) {
    answer_with("TLS is not enabled", response);
    return Outcome::failed;
  }
  try {
    services_.refresh_certificates();
    return Outcome::ok;
  } catch (const std::exception& error) {
    answer_with(printable(error.what()), response);
    return Outcome::failed;
  }
}

void AdminCommands::answer_with(std::string text, Response& response) {
  text_ = std::move(text);
  text_view_ = text_;
  response.value = {&text_view_, 1};
  response.value_bytes = text_.size();
}

}  // namespace stillcached
