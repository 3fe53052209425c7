#include "server/monitoring/trace.h"

#include <array>

#include <fmt/core.h>

#include "protocol/key_text.h"

namespace stillcached {
namespace {

using protocol::Command;
using protocol::Dialect;
using protocol::Event;
using protocol::kOnlyClass;
using protocol::Mode;
using protocol::Outcome;
using protocol::percent_encoded;
using protocol::Request;
using protocol::Response;

/// Returns the command's name in the text protocol, or an empty string if it is not traced.
std::string_view name_of(const Request& request) {
  constexpr std::array kModes = {"set", "add", "replace", "append", "prepend", "incr", "decr"};
  switch (request.command) {
    case Command::get:
      if (!request.ttl) return "get";
      return request.wants_value ? "gat" : "touch";
    case Command::store:
      if (request.mode == Mode::set && request.expected_cas) return "cas";
      [[fallthrough]];
    case Command::arithmetic:
      return kModes.at(static_cast<std::size_t>(request.mode));
    case Command::remove:
      return request.dialect == Dialect::meta ? "md" : "delete";
    case Command::inspect:
      return "me";
    case Command::flush_all:
      return "flush_all";
    case Command::flush_prefix:
      return "flush_prefix";
    default:
      return "";
  }
}

std::string_view status_of(const Request& request, Outcome outcome, Miss miss) {
  if (request.fault == protocol::Fault::value_too_large) return "too_large";
  switch (outcome) {
    case Outcome::ok:
      if (request.command == Command::get) return "found";
      return request.command == Command::store ? "stored" : "done";
    case Outcome::not_found:
      if (request.command != Command::get) return "not_found";
      if (miss == Miss::flushed) return "flushed";
      return miss == Miss::expired ? "expired" : "not_found";
    case Outcome::not_stored:
      return "not_stored";
    case Outcome::exists:
      return "exists";
    case Outcome::out_of_memory:
      return "no_memory";
    default:
      return "refused";
  }
}

void count_prefix(PrefixStatistics& prefixes, const Request& request, Outcome outcome) {
  using Use = PrefixStatistics::Use;
  if (request.command == Command::get && (request.wants_value || !request.ttl)) {
    prefixes.count(request.key, outcome == Outcome::ok ? Use::hit : Use::miss);
  }
  if (request.command == Command::store) prefixes.count(request.key, Use::set);
  if (request.command == Command::remove) prefixes.count(request.key, Use::remove);
}

void publish(Watchers& watchers, int descriptor, const Request& request, const Response& response,
             std::string_view status) {
  const bool is_done = response.outcome == Outcome::ok;
  if (request.command == Command::get && watchers.wants(Event::fetch)) {
    watchers.publish(Event::fetch,
                     fmt::format("type=item_get key={} status={} clsid={} cfd={} size={}",
                                 percent_encoded(request.key), status, is_done ? kOnlyClass : 0,
                                 descriptor, response.value_bytes));
  } else if (request.command == Command::store && watchers.wants(Event::mutation)) {
    watchers.publish(
        Event::mutation,
        fmt::format("type=item_store key={} status={} cmd={} ttl={} clsid={} cfd={} size={}",
                    percent_encoded(request.key), status, name_of(request), response.seconds_left,
                    kOnlyClass, descriptor, request.value.size()));
  } else if (request.command == Command::remove && is_done && watchers.wants(Event::deletion)) {
    watchers.publish(Event::deletion, fmt::format("type=deleted key={} cmd={} clsid={} size={}",
                                                  percent_encoded(request.key), name_of(request),
                                                  kOnlyClass, response.value_bytes));
  }
}

void log_and_publish(Watchers& watchers, Event event, std::string_view line) {
  logging::traffic(line);
  if (watchers.wants(event)) watchers.publish(event, line);
}

std::string remote_fields(const Endpoint& endpoint) {
  const bool is_local = endpoint.transport == "unix";
  return fmt::format("rip={} rport={} transport={}", is_local ? "unix" : endpoint.host,
                     endpoint.port, is_local ? "local" : "tcp");
}

}  // namespace

std::string_view command_name(const Request& request) {
  if (const std::string_view name = name_of(request); !name.empty()) return name;
  if (request.command == Command::stats) return "stats";
  return request.command == Command::promote ? "promote" : "other";
}

void trace_request(Monitor& monitor, int descriptor, const Request& request,
                   const Response& response, Miss miss) {
  const std::string_view name = name_of(request);
  if (name.empty()) return;
  const std::string_view status = status_of(request, response.outcome, miss);
  if (monitor.prefixes.is_on()) count_prefix(monitor.prefixes, request, response.outcome);
  publish(monitor.watchers, descriptor, request, response, status);

  if (!logging::logs_traffic() && !monitor.watchers.wants(Event::command)) return;
  const std::string_view key = request.has_key() ? request.key : request.value;
  const std::string line = fmt::format("type=command cmd={} key={} status={} cfd={}", name,
                                       percent_encoded(key), status, descriptor);
  log_and_publish(monitor.watchers, Event::command, line);
}

void trace_opened(Monitor& monitor, const SocketEntry& client) {
  if (!monitor.is_tracing()) return;
  const std::string line =
      fmt::format("type=conn_new {} cfd={}", remote_fields(client.endpoint), client.descriptor);
  log_and_publish(monitor.watchers, Event::connection, line);
}

void trace_closed(Monitor& monitor, const SocketEntry& client, std::string_view reason) {
  if (!monitor.is_tracing()) return;
  const std::string line = fmt::format("type=conn_close {} reason={} cfd={}",
                                       remote_fields(client.endpoint), reason, client.descriptor);
  log_and_publish(monitor.watchers, Event::connection, line);
}

void EvictionTracer::note_eviction(std::string_view key, UnixTime expiry,
                                   const ItemDetails& details, UnixTime now) {
  monitor_.watchers.publish(
      Event::eviction,
      fmt::format("type=eviction key={} fetch={} ttl={} la={} clsid={} size={}",
                  percent_encoded(key), details.was_read ? "yes" : "no",
                  expiry == kNever ? -1 : std::int64_t{seconds_since(now, expiry)},
                  seconds_since(details.last_access, now), kOnlyClass, details.stored_bytes));
}

}  // namespace stillcached
