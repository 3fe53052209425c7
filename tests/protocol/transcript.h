/// Runs a parser over input that arrives in parts, for the tests and the fuzz targets.
#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <string_view>

#include "protocol/codec.h"

namespace stillcached::protocol {

inline constexpr std::size_t kMaxTestValueBytes = 10;

inline std::string encoded(const Request& request, const Response& response) {
  ByteBuffer reply;
  Encoder().encode(request, response, reply);
  return std::string(reply.bytes());
}

/// A request in a few words. One with a fault is given as the text reply that it earns.
inline std::string describe(Request request) {
  if (request.fault != Fault::none) {
    if (request.dialect == Dialect::binary) request = {.fault = request.fault};
    const std::string reply = encoded(request, {});
    return reply.empty() ? "silent error" : reply.substr(0, reply.size() - 2);
  }
  constexpr std::array kCommands = {
      "get",          "store",     "remove",  "arithmetic", "inspect",  "noop",      "flush",
      "flush_prefix", "stats",     "reset",   "track",      "prefixes", "list",      "watch",
      "limit",        "certs",     "tune",    "tune_tier",  "version",  "verbosity", "mechanisms",
      "sasl",         "replicate", "promote", "shutdown",   "quit"};
  static_assert(kCommands.size() == static_cast<std::size_t>(Command::invalid));
  constexpr std::array kModes = {"",      "/add",  "/replace",   "/append",   "/prepend",
                                 "/incr", "/decr", "/cachedump", "/metadump", "/mgdump"};
  std::string text = kCommands.at(static_cast<std::size_t>(request.command));
  text += kModes.at(static_cast<std::size_t>(request.mode));
  const auto add = [&](const char* label, bool is_there, auto number) {
    if (is_there) text += label + std::to_string(number);
  };
  if (request.has_key()) text += " " + std::string(request.key);
  if (!request.value.empty()) text += " <" + std::string(request.value) + ">";
  add(" F", request.client_flags != 0, request.client_flags);
  add(" T", request.ttl.has_value(), request.ttl.value_or(0));
  add(" N", request.vivify_ttl.has_value(), request.vivify_ttl.value_or(0));
  add(" R", request.recache_ttl.has_value(), request.recache_ttl.value_or(0));
  add(" C", request.expected_cas.has_value(), request.expected_cas.value_or(0));
  add(" E", request.new_cas.has_value(), request.new_cas.value_or(0));
  add(" J", request.initial != 0, request.initial);
  add(" #", request.number != 0 && (!request.has_key() || request.command == Command::arithmetic),
      request.number);
  const bool ends_get =
      request.dialect == Dialect::text && request.wants_value && !request.has_more_keys;
  return text + (request.invalidates ? " I" : "") + (request.keeps_key ? " x" : "") +
         (request.counts_as_read ? "" : " u") + (request.wants_value ? " v" : "") +
         (request.wants_cas ? " c" : "") + (request.wants_reply ? "" : " q") +
         (ends_get ? "; end" : "");
}

/// Feeds `first_bytes` of the input, and then the rest in steps of `step_bytes`. Returns what
/// `render` makes of each request, up to a quit.
template <typename Render = decltype(&describe)>
std::string transcript(std::string_view input, std::size_t first_bytes, std::size_t step_bytes,
                       Framing framing = Framing::either, Render render = describe) {
  Parser parser(framing, kMaxTestValueBytes);
  ByteBuffer buffer;
  KeyBuffer key_buffer;
  std::string requests;
  for (std::size_t bytes = first_bytes; !input.empty(); bytes = step_bytes) {
    buffer.append(input.substr(0, bytes));
    input.remove_prefix(std::min(bytes, input.size()));
    for (Parsed parsed = {.has_request = true}; parsed.has_request;) {
      Request request;
      parsed = parser.parse(buffer.bytes(), request, key_buffer);
      if (parsed.has_request) requests += (requests.empty() ? "" : "; ") + render(request);
      if (parsed.has_request && request.command == Command::quit) return requests;
      buffer.consume(parsed.consumed_bytes);
    }
  }
  return requests;
}

}  // namespace stillcached::protocol
