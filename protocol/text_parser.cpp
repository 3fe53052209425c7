#include "protocol/text_parser.h"

#include <algorithm>
#include <limits>
#include <optional>

namespace stillcached::protocol {
namespace {

constexpr std::string_view kDataEnd = "\r\n";

bool is_get(std::string_view name) {
  return name == "get" || name == "gets" || name == "gat" || name == "gats";
}

std::optional<Mode> store_mode(std::string_view name) {
  if (name == "set" || name == "cas") return Mode::set;
  if (name == "add") return Mode::add;
  if (name == "replace") return Mode::replace;
  if (name == "append") return Mode::append;
  if (name == "prepend") return Mode::prepend;
  return std::nullopt;
}

void reject(Request& request, Fault fault) {
  request.command = Command::invalid;
  request.fault = fault;
}

/// Looks at one spot in each stretch of a key's length, not at each key.
bool has_overlong_word(std::string_view text) {
  while (text.size() > kMaxKeyBytes) {
    const std::size_t space = text.rfind(' ', kMaxKeyBytes);
    if (space == std::string_view::npos) return true;
    text.remove_prefix(space + 1);
  }
  return false;
}

/// Unlike memcached's, it may lie after 2038.
std::optional<std::int64_t> parse_new_ttl(std::string_view word) {
  const auto ttl = parse_signed_word<std::int64_t>(word);
  const bool fits = ttl && *ttl >= std::numeric_limits<std::int32_t>::min() &&
                    *ttl <= std::numeric_limits<std::uint32_t>::max();
  return fits ? ttl : std::nullopt;
}

/// `COMMAND KEY [ARGUMENT] ... [noreply]`. Returns the argument, or nothing if the request is bad.
std::optional<std::string_view> parse_keyed(Command command, bool has_argument, Words words,
                                            Request& request) {
  request.command = command;
  request.key = words.next();
  const std::string_view argument = has_argument ? words.next() : request.key;
  // As in memcached, a noreply in the argument's place counts, and hides the error that it causes.
  request.wants_reply =
      words.last() != "noreply" && !(has_argument && argument == "noreply" && words.last().empty());
  if (!argument.empty() && request.key.size() <= kMaxKeyBytes) return argument;
  reject(request, Fault::bad_format);
  return std::nullopt;
}

void parse_arithmetic(Mode mode, Words words, Request& request) {
  const auto argument = parse_keyed(Command::arithmetic, true, words, request);
  if (!argument) return;
  const auto delta = parse_number<std::uint64_t>(*argument);
  if (!delta) return reject(request, Fault::bad_delta);
  request.mode = mode;
  request.number = *delta;
}

void parse_touch(Words words, Request& request) {
  const auto argument = parse_keyed(Command::get, true, words, request);
  if (!argument) return;
  request.ttl = parse_new_ttl(*argument);
  if (!request.ttl) reject(request, Fault::bad_ttl);
}

void parse_flush_all(Words words, Request& request) {
  request.command = Command::flush_all;
  request.wants_reply = words.last() != "noreply";
  const std::string_view delay = words.next();
  if (delay.empty() || (!request.wants_reply && words.last().empty())) return;
  request.ttl = parse_new_ttl(delay);
  if (!request.ttl) reject(request, Fault::bad_ttl);
}

void parse_verbosity(Words words, Request& request) {
  request.command = Command::verbosity;
  request.wants_reply = words.last() != "noreply";
  const auto level = parse_signed_word<std::uint32_t>(words.next());
  if (!level) return reject(request, Fault::bad_format);
  request.number = *level;
}

/// The commands that are one line and one request.
void parse_simple(std::string_view name, Words words, Request& request) {
  if (name == "delete") {
    parse_keyed(Command::remove, false, words, request);
  } else if (name == "incr" || name == "decr") {
    parse_arithmetic(name == "incr" ? Mode::increment : Mode::decrement, words, request);
  } else if (name == "touch") {
    parse_touch(words, request);
  } else if (name == "flush_all") {
    parse_flush_all(words, request);
  } else if (name == "verbosity") {
    parse_verbosity(words, request);
  } else if (name == "stats") {
    request = {.command = Command::stats, .value = words.next()};
  } else if (name == "version") {
    request.command = Command::version;
  } else if (name == "quit" || words.last().starts_with("HTTP/")) {
    // A web page can make a browser send HTTP here, with commands in its body.
    request.command = Command::quit;
  } else {
    reject(request, Fault::unknown_command);
  }
}

}  // namespace

Parsed TextParser::parse_other(std::string_view input, Request& request) {
  if (state_ == State::line) return parse_line(input, request);
  if (input.size() < count_) {
    count_ -= static_cast<std::uint32_t>(input.size());
    return {.consumed_bytes = input.size()};
  }
  state_ = State::line;
  const std::size_t discarded_bytes = std::exchange(count_, 0);
  Parsed parsed = parse_line(input.substr(discarded_bytes), request);
  parsed.consumed_bytes += discarded_bytes;
  return parsed;
}

Parsed TextParser::parse_line(std::string_view input, Request& request) {
  const std::size_t newline = input.find('\n', count_);
  const std::size_t line_bytes = newline == std::string_view::npos ? input.size() + 1 : newline + 1;
  std::string_view line = input.substr(0, newline);
  if (line.ends_with('\r')) line.remove_suffix(1);
  const std::string_view name = line.substr(0, std::min(line.find(' '), kMaxLineBytes));

  if (line_bytes > (is_get(name) ? kMaxGetLineBytes : kMaxLineBytes)) {
    count_ = 0;
    request = {.command = Command::quit, .fault = Fault::line_too_long};
    return {input.size(), true};
  }
  if (newline == std::string_view::npos) {
    count_ = static_cast<std::uint32_t>(input.size());
    return {};
  }

  count_ = 0;
  request = {};
  const Words words(line.substr(name.size()));
  if (is_get(name)) return begin_get(name, words, input, line_bytes, request);
  if (const std::optional<Mode> mode = store_mode(name)) {
    request.mode = *mode;
    return parse_store(name == "cas", words, input, line_bytes, request);
  }
  constexpr std::size_t kShortestCommandBytes = 4;
  if (line_bytes < kShortestCommandBytes) {
    reject(request, Fault::bad_format);
  } else {
    parse_simple(name, words, request);
  }
  return {line_bytes, true};
}

Parsed TextParser::begin_get(std::string_view name, Words words, std::string_view input,
                             std::size_t line_bytes, Request& request) {
  has_ttl_ = name.starts_with("gat");
  wants_cas_ = name.ends_with('s');
  const std::optional<std::int64_t> ttl = has_ttl_ ? parse_new_ttl(words.next()) : 0;
  const std::string_view keys = words.rest();
  // All keys are checked first, since an error must not follow a part of the reply.
  if (keys.find_first_not_of(' ') == std::string_view::npos || has_overlong_word(keys)) {
    reject(request, Fault::bad_format);
    return {line_bytes, true};
  }
  if (!ttl) {
    reject(request, Fault::bad_ttl);
    return {line_bytes, true};
  }
  ttl_ = *ttl;
  state_ = State::keys;
  count_ = static_cast<std::uint32_t>(keys.size());
  const std::size_t keys_offset = keys.data() - input.data();
  Parsed parsed = parse_key(input.substr(keys_offset), request);
  parsed.consumed_bytes += keys_offset;
  return parsed;
}

Parsed TextParser::parse_store(bool has_cas, Words words, std::string_view input,
                               std::size_t line_bytes, Request& request) {
  request.command = Command::store;
  request.key = words.next();
  const auto client_flags = parse_signed_word<std::uint64_t>(words.next());
  request.ttl = parse_signed_word<std::int64_t>(words.next());
  const auto length = parse_signed_word<std::int32_t>(words.next());
  const std::string_view cas = has_cas ? words.next() : "";
  if (!length || *length < 0 || *length > std::numeric_limits<std::int32_t>::max() - 2 ||
      (has_cas && cas.empty())) {
    reject(request, Fault::bad_format);
    return {line_bytes, true};
  }
  request.wants_reply = words.last() != "noreply";
  if (has_cas) request.expected_cas = parse_signed_word<std::uint64_t>(cas);

  // With a length to go by, a refused value is skipped, and never taken for commands.
  const auto value_bytes = static_cast<std::size_t>(*length);
  const std::size_t data_bytes = value_bytes + kDataEnd.size();
  if (request.key.size() > kMaxKeyBytes || !client_flags || !request.ttl ||
      (has_cas && !request.expected_cas)) {
    reject(request, Fault::bad_format);
  } else if (value_bytes > max_value_bytes_) {
    request.fault = Fault::value_too_large;
  }
  if (request.fault != Fault::none) {
    state_ = State::discard;
    count_ = static_cast<std::uint32_t>(data_bytes);
    return {line_bytes, true};
  }

  const std::size_t total_bytes = line_bytes + data_bytes;
  if (input.size() < total_bytes) return {.missing_bytes = total_bytes - input.size()};
  // Flags wrap at 32 bits, as in memcached.
  request.client_flags = static_cast<std::uint32_t>(*client_flags);
  request.value = input.substr(line_bytes, value_bytes);
  if (!input.substr(line_bytes + value_bytes).starts_with(kDataEnd)) {
    reject(request, Fault::bad_data_chunk);
  }
  return {total_bytes, true};
}

}  // namespace stillcached::protocol
