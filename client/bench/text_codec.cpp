#include "client/bench/text_codec.h"

#include <utility>

#include <fmt/core.h>

#include "client/base/escape.h"

namespace stillcached::client {

void TextCodec::reject_reply(Round::Command command, const TextReply& reply,
                             std::string_view input) {
  if (reply.type == TextReply::Type::oversized) reject_value_of(reply.key);
  if (reply.type == TextReply::Type::other_line) input = input.substr(0, reply.bytes - 2);
  reject_reply_to(command, input);
}

TextCodec::TextCodec(const Workload& workload)
    : items_(workload.key_bytes, workload.value_bytes, workload.least_value_bytes),
      allow_full_(workload.allow_full),
      set_line_end_(fmt::format(" 0 {} {}\r\n", workload.ttl_seconds, workload.value_bytes)),
      is_received_(workload.keys_per_get) {
  const std::size_t get_bytes = 3 + workload.keys_per_get * (1 + workload.key_bytes) + 2;
  const std::size_t set_bytes =
      4 + workload.key_bytes + set_line_end_.size() + workload.value_bytes + 2;
  max_round_bytes_ = Round::max_bytes(workload, get_bytes, set_bytes);
}

char* TextCodec::write(const Round& round, char* out) {
  request_ = 0;
  first_key_ = 0;
  const KeyId* key = round.keys.data();
  const char* request_start = out;
  for (const Round::Request& request : round.requests) {
    request_start = out;
    if (request.command == Round::Command::set) {
      out = items_.write_key(append(out, "set "), *key);
      out = items_.write_value(write_set_line_end(out, *key), *key);
      ++key;
    } else {
      out = append(out, "get");
      for (const KeyId* end = key + request.key_count; key != end; ++key) {
        out = items_.write_key(append(out, " "), *key);
      }
    }
    out = append(out, "\r\n");
  }
  last_request_bytes_ = out - request_start;
  return out;
}

char* TextCodec::write_set_line_end(char* out, KeyId id) const {
  if (!items_.has_mixed_sizes()) return append(out, set_line_end_);
  const std::string_view before_size =
      std::string_view(set_line_end_).substr(0, set_line_end_.rfind(' '));
  return fmt::format_to(out, "{} {}\r\n", before_size, items_.value_bytes(id));
}

std::size_t TextCodec::check_replies(Round& round, std::string_view input) {
  using enum TextReply::Type;
  const std::size_t input_bytes = input.size();
  while (!input.empty()) {
    if (is_answered(round)) throw WrongReply("sent " + quote(input) + " unasked");
    const TextReply reply = parse_text_reply(input, items_.value_bytes());
    if (reply.type == incomplete) break;
    if (reply.type == value && round.requests[request_].command == Round::Command::get) {
      check_item(round, reply);
    } else {
      finish_request(round, reply, input);
    }
    input.remove_prefix(reply.bytes);
  }
  return input_bytes - input.size();
}

void TextCodec::check_item(const Round& round, const TextReply& item) {
  // memcached returns keys in the order requested, but a proxy need not. So the search starts at
  // the expected key and wraps around.
  const std::size_t key_count = round.requests[request_].key_count;
  for (std::size_t tries = 0; tries < key_count; ++tries) {
    if (expected_key_ == key_count) expected_key_ = 0;
    const std::size_t position = expected_key_++;
    const KeyId id = round.keys[first_key_ + position];
    if (is_received_[position] || !items_.is_key(item.key, id)) continue;
    if (item.flags != 0 || !items_.is_value(item.value, id)) reject_value_of(item.key);
    is_received_[position] = true;
    return;
  }
  throw WrongReply("returned the key " + quote(item.key) + " unasked");
}

void TextCodec::finish_request(Round& round, const TextReply& reply, std::string_view input) {
  const Round::Request request = round.requests[request_];
  if (request.command == Round::Command::get) {
    if (reply.type != TextReply::Type::end) reject_reply(request.command, reply, input);
    record_misses(round);
  } else if (reply.type != TextReply::Type::stored) {
    // memcached sends the second if it runs out between the chunks of a large value.
    const bool is_full = reply.type == TextReply::Type::other_line &&
                         (input.starts_with("SERVER_ERROR out of memory") ||
                          input.starts_with("SERVER_ERROR Out of memory during read"));
    if (!is_full || !allow_full_) reject_reply(request.command, reply, input);
    ++round.refused_sets;
  }
  first_key_ += request.key_count;
  ++request_;
}

void TextCodec::record_misses(Round& round) {
  const std::size_t key_count = round.requests[request_].key_count;
  for (std::size_t position = 0; position < key_count; ++position) {
    if (!std::exchange(is_received_[position], false)) {
      round.missed.push_back(round.keys[first_key_ + position]);
    }
  }
  expected_key_ = 0;
}

}  // namespace stillcached::client
