#include "protocol/text/parser.h"

#include <algorithm>
#include <optional>

#include "protocol/text/admin_parser.h"
#include "protocol/text/meta_parser.h"
#include "protocol/text/refused_data.h"
#include "protocol/text/store_mode.h"
#include "protocol/text/ttl_word.h"

namespace stillcached::protocol {
namespace {

constexpr std::string_view kDataEnd = "\r\n";

bool is_get(std::string_view name) {
  return name == "get" || name == "gets" || name == "gat" || name == "gats";
}

std::string_view first_word(std::string_view line) {
  if (line.starts_with("mg ") || line.starts_with("ms ")) return line.substr(0, 2);
  const bool is_usual = line.starts_with("get ") || line.starts_with("set ");
  return line.substr(0, is_usual ? 3 : bytes_before(' ', line));
}

/// Whether a word is longer than a key may be. It skips ahead by up to the longest key at a time,
/// so it does not visit every word.
bool has_overlong_word(std::string_view text) {
  while (text.size() > kMaxKeyBytes) {
    const std::size_t space = text.rfind(' ', kMaxKeyBytes);
    if (space == std::string_view::npos) return true;
    text.remove_prefix(space + 1);
  }
  return false;
}

/// Parses `COMMAND KEY [ARGUMENT] ... [noreply]`. Returns the argument, or nothing if the request
/// is bad.
std::optional<std::string_view> parse_keyed(Command command, bool has_argument, Words words,
                                            Request& request) {
  request.command = command;
  request.key = words.next();
  const std::string_view argument = has_argument ? words.next() : request.key;
  // As in memcached, `noreply` counts even in the argument's place. It then also suppresses the
  // error about the bad argument.
  request.wants_reply =
      words.last() != "noreply" && !(has_argument && argument == "noreply" && words.last().empty());
  if (!argument.empty() && request.key.size() <= kMaxKeyBytes) return argument;
  request.reject(Fault::bad_format);
  return std::nullopt;
}

void parse_arithmetic(Mode mode, Words words, Request& request) {
  const auto argument = parse_keyed(Command::arithmetic, true, words, request);
  if (!argument) return;
  const auto delta = parse_number<std::uint64_t>(*argument);
  if (!delta) return request.reject(Fault::bad_delta);
  request.mode = mode;
  request.number = *delta;
}

void parse_touch(Words words, Request& request) {
  const auto argument = parse_keyed(Command::get, true, words, request);
  if (!argument) return;
  request.ttl = parse_ttl(*argument);
  if (!request.ttl) request.reject(Fault::bad_ttl);
}

/// Returns the length of the data block, or kNoData if the request is bad.
DataLength parse_store(Mode mode, bool has_cas, Words words, Request& request) {
  request.command = Command::store;
  request.mode = mode;
  request.failure_drops_old = mode == Mode::set && !has_cas;
  request.key = words.next();
  std::uint64_t client_flags = 0;
  std::int64_t ttl = 0;
  const bool has_flags = words.take_number(client_flags);
  const bool has_ttl = words.take_number(ttl);
  const DataLength value_bytes = words.take_length();
  const std::string_view cas = has_cas ? words.next() : "";
  request.wants_reply = value_bytes == kNoData || words.last() != "noreply";
  if (has_cas) request.expected_cas = parse_signed_word<std::uint64_t>(cas);
  if (request.key.size() > kMaxKeyBytes || !has_flags || !has_ttl || value_bytes == kNoData ||
      (has_cas && !request.expected_cas)) {
    request.reject(Fault::bad_format);
    return kNoData;
  }
  // Flags wrap at 32 bits, as in memcached.
  request.client_flags = static_cast<std::uint32_t>(client_flags);
  request.ttl = to_ttl(ttl);
  return value_bytes;
}

/// Parses any command except a get. Returns the length of its data block, if it has one and the
/// line leaves no doubt about it.
DataLength parse_command(std::string_view name, Words words, Request& request,
                         KeyBuffer& key_buffer) {
  if (const std::optional<Mode> mode = store_mode(name)) {
    return parse_store(*mode, name == "cas", words, request);
  }
  if (is_meta_command(name)) return parse_meta(name, words, request, key_buffer);
  if (name == "delete") {
    parse_keyed(Command::remove, false, words, request);
  } else if (name == "incr" || name == "decr") {
    parse_arithmetic(name == "incr" ? Mode::increment : Mode::decrement, words, request);
  } else if (name == "touch") {
    parse_touch(words, request);
  } else {
    parse_admin(name, words, request);
  }
  return kNoData;
}

}  // namespace

Parsed TextParser::parse_other(std::string_view input, std::size_t max_value_bytes,
                               Request& request, KeyBuffer& key_buffer) {
  if (state_ == State::line) return parse_line(input, max_value_bytes, request, key_buffer);
  if (state_ == State::doubtful_data) {
    if (input.size() < count_) return {.missing_bytes = count_ - input.size()};
    if (!input.substr(0, count_).ends_with(kDataEnd)) count_ = 0;
  }
  if (input.size() < count_) {
    count_ -= static_cast<std::uint32_t>(input.size());
    return {.consumed_bytes = input.size()};
  }
  state_ = State::line;
  const std::size_t discarded_bytes = std::exchange(count_, 0);
  Parsed parsed = parse_line(input.substr(discarded_bytes), max_value_bytes, request, key_buffer);
  parsed.consumed_bytes += discarded_bytes;
  return parsed;
}

[[gnu::flatten]] Parsed TextParser::parse_line(std::string_view input, std::size_t max_value_bytes,
                                               Request& request, KeyBuffer& key_buffer) {
  const std::size_t newline = count_ + bytes_before('\n', input.substr(count_));
  const std::size_t line_bytes = newline + 1;
  std::string_view line = input.substr(0, newline);
  if (line.ends_with('\r')) line.remove_suffix(1);
  const std::string_view name = first_word(line.substr(0, kMaxLineBytes));

  if (line_bytes > (is_get(name) ? kMaxGetLineBytes : kMaxLineBytes)) {
    count_ = 0;
    request = {.command = Command::quit, .fault = Fault::line_too_long};
    return {input.size(), true};
  }
  if (newline == input.size()) {
    count_ = static_cast<std::uint32_t>(input.size());
    return {};
  }

  count_ = 0;
  const Words words(line.substr(name.size()));
  if (is_get(name)) return begin_get(name, words, input, line_bytes, request);
  constexpr std::size_t kShortestCommandBytes = 4;
  if (line_bytes < kShortestCommandBytes) {
    request = {.fault = Fault::bad_format};
    return {line_bytes, true};
  }
  request = kBlankRequest;
  const DataLength stated_bytes = parse_command(name, words, request, key_buffer);
  const auto [value_bytes, is_in_doubt] = stated_bytes == kNoData && request.fault != Fault::none
                                              ? data_after_refused_line(name, words)
                                              : DataBlock{stated_bytes};
  if (value_bytes == kNoData) return {line_bytes, true};
  if (request.fault == Fault::none && std::cmp_greater(value_bytes, max_value_bytes)) {
    request.fault = Fault::value_too_large;
  }
  const Parsed parsed = take_data(input, line_bytes, value_bytes, request);
  if (is_in_doubt && std::cmp_less_equal(value_bytes, max_value_bytes))
    state_ = State::doubtful_data;
  return parsed;
}

Parsed TextParser::begin_get(std::string_view name, Words words, std::string_view input,
                             std::size_t line_bytes, Request& request) {
  has_ttl_ = name.starts_with("gat");
  wants_cas_ = name.ends_with('s');
  const std::optional<Ttl> ttl = has_ttl_ ? parse_ttl(words.next()) : 0;
  words.skip_spaces();
  const std::string_view keys = words.rest();
  // All keys are checked first, since an error must not follow a part of the reply.
  const bool are_keys_good = !keys.empty() && !has_overlong_word(keys);
  if (!are_keys_good || !ttl) {
    request = {.fault = are_keys_good ? Fault::bad_ttl : Fault::bad_format};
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

Parsed TextParser::take_data(std::string_view input, std::size_t line_bytes,
                             std::size_t value_bytes, Request& request) {
  const std::size_t data_bytes = value_bytes + kDataEnd.size();
  // The length is known, so a refused value is skipped and never parsed as commands.
  if (request.fault != Fault::none) {
    state_ = State::discard;
    count_ = static_cast<std::uint32_t>(data_bytes);
    return {line_bytes, true};
  }
  const std::size_t total_bytes = line_bytes + data_bytes;
  if (input.size() < total_bytes) return {.missing_bytes = total_bytes - input.size()};
  request.value = input.substr(line_bytes, value_bytes);
  if (!input.substr(line_bytes + value_bytes).starts_with(kDataEnd)) {
    request.reject(Fault::bad_data_chunk);
  }
  return {total_bytes, true};
}

}  // namespace stillcached::protocol
