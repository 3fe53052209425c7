#include "client/bench/resp_codec.h"

#include <algorithm>
#include <charconv>
#include <optional>

#include <fmt/core.h>

#include "client/base/escape.h"

namespace stillcached::client {
namespace {

constexpr std::string_view kRespLineEnd = "\r\n";
constexpr std::size_t kMaxLengthDigits = 10;
constexpr std::size_t kMaxLengthLineBytes = 1 + kMaxLengthDigits + kRespLineEnd.size();
constexpr std::string_view kGetStart = "*2\r\n$3\r\nGET\r\n";
constexpr std::string_view kMgetName = "$4\r\nMGET\r\n";

/// Writes the line that starts an array, whose marker is '*', or a string, whose marker is '$'.
char* write_length_line(char* out, char marker, std::size_t length) {
  *out++ = marker;
  out = std::to_chars(out, out + kMaxLengthDigits, length).ptr;
  return std::ranges::copy(kRespLineEnd, out).out;
}

std::optional<std::size_t> parse_length_line(std::string_view line, char marker) {
  if (!line.starts_with(marker)) return std::nullopt;
  std::size_t length = 0;
  const char* end = line.data() + line.size();
  const std::from_chars_result parsed = std::from_chars(line.data() + 1, end, length);
  if (parsed.ec != std::errc() || parsed.ptr != end) return std::nullopt;
  return length;
}

}  // namespace

RespCodec::RespCodec(const Workload& workload)
    : items_(workload.key_bytes, workload.value_bytes, workload.least_value_bytes),
      allow_full_(workload.allow_full),
      uses_mget_(workload.keys_per_get > 1),
      key_length_line_(fmt::format("${}\r\n", workload.key_bytes)),
      set_start_(fmt::format("*{}\r\n$3\r\nSET\r\n", workload.ttl_seconds > 0 ? 5 : 3)),
      set_end_(kRespLineEnd) {
  if (workload.ttl_seconds > 0) {
    const std::string seconds = std::to_string(workload.ttl_seconds);
    set_end_ += fmt::format("$2\r\nEX\r\n${}\r\n{}\r\n", seconds.size(), seconds);
  }
  const std::size_t key_bytes = key_length_line_.size() + workload.key_bytes + kRespLineEnd.size();
  const std::size_t get_bytes =
      kMaxLengthLineBytes + kMgetName.size() + workload.keys_per_get * key_bytes;
  const std::size_t set_bytes =
      set_start_.size() + key_bytes + kMaxLengthLineBytes + workload.value_bytes + set_end_.size();
  max_round_bytes_ = Round::max_bytes(workload, get_bytes, set_bytes);
}

char* RespCodec::write(const Round& round, char* out) {
  request_ = 0;
  key_ = 0;
  values_left_ = 0;
  const KeyId* key = round.keys.data();
  const char* request_start = out;
  for (const Round::Request& request : round.requests) {
    request_start = out;
    if (request.command == Round::Command::set) {
      out = write_set(out, *key++);
      continue;
    }
    out = uses_mget_ ? append(write_length_line(out, '*', 1 + request.key_count), kMgetName)
                     : append(out, kGetStart);
    for (const KeyId* end = key + request.key_count; key != end; ++key) out = write_key(out, *key);
  }
  last_request_bytes_ = out - request_start;
  return out;
}

char* RespCodec::write_key(char* out, KeyId id) const {
  return append(items_.write_key(append(out, key_length_line_), id), kRespLineEnd);
}

char* RespCodec::write_set(char* out, KeyId id) const {
  out = write_key(append(out, set_start_), id);
  out = write_length_line(out, '$', items_.value_bytes(id));
  return append(items_.write_value(out, id), set_end_);
}

std::size_t RespCodec::check_replies(Round& round, std::string_view input) {
  const std::size_t input_bytes = input.size();
  while (!input.empty()) {
    if (is_answered(round)) throw WrongReply("sent " + quote(input) + " unasked");
    const Round::Command command = round.requests[request_].command;
    const std::size_t newline = input.substr(0, kMaxLineBytes).find('\n');
    if (newline == std::string_view::npos && input.size() < kMaxLineBytes) break;
    if (newline == std::string_view::npos || newline == 0 || input[newline - 1] != '\r') {
      reject_reply_to(command, input);
    }
    const std::string_view line = input.substr(0, newline - 1);
    std::size_t taken = newline + 1;
    if (command == Round::Command::set) {
      check_set_reply(round, line);
    } else if (uses_mget_ && values_left_ == 0) {
      check_array_start(round, line);
    } else {
      taken = check_value(round, line, input);
      if (taken == 0) break;
    }
    input.remove_prefix(taken);
  }
  return input_bytes - input.size();
}

void RespCodec::check_set_reply(Round& round, std::string_view line) {
  if (line != "+OK") {
    if (!allow_full_ || !line.starts_with("-OOM ")) reject_reply_to(Round::Command::set, line);
    ++round.refused_sets;
  }
  ++key_;
  ++request_;
}

void RespCodec::check_array_start(const Round& round, std::string_view line) {
  const std::size_t key_count = round.requests[request_].key_count;
  if (parse_length_line(line, '*') != key_count) reject_reply_to(Round::Command::get, line);
  values_left_ = key_count;
}

std::size_t RespCodec::check_value(Round& round, std::string_view line, std::string_view input) {
  const KeyId id = round.keys[key_];
  std::size_t taken = line.size() + kRespLineEnd.size();
  if (line == "$-1") {
    round.missed.push_back(id);
  } else {
    const std::optional<std::size_t> length = parse_length_line(line, '$');
    if (!length) reject_reply_to(Round::Command::get, line);
    // A longer value is not waited for, since it might not fit into the input buffer.
    const bool fits = *length <= items_.value_bytes();
    if (fits && input.size() < taken + *length + kRespLineEnd.size()) return 0;
    if (!fits || !items_.is_value(input.substr(taken, *length), id)) {
      std::string key(items_.key_bytes(), ' ');
      items_.write_key(key.data(), id);
      reject_value_of(key);
    }
    taken += *length;
    if (!input.substr(taken).starts_with(kRespLineEnd)) reject_reply_to(Round::Command::get, input);
    taken += kRespLineEnd.size();
  }
  ++key_;
  if (!uses_mget_ || --values_left_ == 0) ++request_;
  return taken;
}

}  // namespace stillcached::client
