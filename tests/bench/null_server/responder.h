#pragma once

#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <cstddef>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "client/bench/items.h"

namespace stillcached::bench {

/// The null server's protocol: bytes in, replies and a count out. It finds the end and the keys of
/// each request, and stores nothing. Every set is acknowledged, and every get is a hit.
///
/// The load generator's values follow from their keys by one multiplication, so a reply holds the
/// right value for about the cost of copying a fixed one. The generator therefore checks this
/// server as it checks any other, and keeps the same pace.
class Responder {
 public:
  static constexpr std::size_t kMaxValueBytes = std::size_t{64} << 10;

  struct Answered {
    std::size_t request_bytes;
    std::size_t reply_bytes;
  };

  explicit Responder(std::size_t value_bytes)
      : items_(client::Items::kMinKeyBytes, value_bytes),
        value_line_end_(" 0 " + std::to_string(value_bytes) + "\r\n") {}

  /// Answers the whole requests at the start of `input`. Throws std::runtime_error at a request
  /// that the load generator would not send, or if the replies exceed `output`.
  Answered answer(std::string_view input, std::span<char> output) {
    out_ = output.data();
    out_end_ = out_ + output.size();
    std::size_t taken = 0;
    while (const std::size_t bytes = answer_one(input.substr(taken))) taken += bytes;
    return {taken, static_cast<std::size_t>(out_ - output.data())};
  }

 private:
  /// More than any reply needs besides its key and its value.
  static constexpr std::size_t kFramingBytes = 64;

  /// Returns the request's size, or zero if it is incomplete.
  std::size_t answer_one(std::string_view input) {
    const std::size_t newline = input.find('\n');
    if (newline == std::string_view::npos) return 0;
    if (newline == 0 || input[newline - 1] != '\r') throw std::runtime_error("a line lacks its CR");
    const std::string_view line = input.substr(0, newline - 1);
    std::size_t request_bytes = newline + 1;
    require_space(kFramingBytes);
    if (line.starts_with("get ")) {
      answer_get(line.substr(4));
    } else if (line.starts_with("set ")) {
      request_bytes += value_bytes_of_set(line) + 2;
      if (input.size() < request_bytes) return 0;
      append("STORED\r\n");
    } else if (line.starts_with("stats")) {
      append("STAT pid " + std::to_string(getpid()) + "\r\nEND\r\n");
    } else {
      throw std::runtime_error("a request is not get, set or stats");
    }
    return request_bytes;
  }

  void answer_get(std::string_view keys) {
    while (!keys.empty()) {
      const std::string_view key = keys.substr(0, keys.find(' '));
      keys.remove_prefix(std::min(keys.size(), key.size() + 1));
      if (key.size() < client::Items::kMinKeyBytes) throw std::runtime_error("a key is too short");
      require_space(key.size() + items_.value_bytes() + kFramingBytes);
      append("VALUE ");
      append(key);
      append(value_line_end_);
      out_ = items_.write_value(out_, client::Items::id_of(key));
      append("\r\n");
    }
    append("END\r\n");
  }

  static std::size_t value_bytes_of_set(std::string_view line) {
    const char* end = line.data() + line.size();
    std::size_t bytes = 0;
    const auto parsed = std::from_chars(line.data() + line.rfind(' ') + 1, end, bytes);
    if (parsed.ec != std::errc() || parsed.ptr != end || bytes > kMaxValueBytes) {
      throw std::runtime_error("a set does not end in a size of at most 64 KiB");
    }
    return bytes;
  }

  void require_space(std::size_t bytes) const {
    if (std::cmp_greater_equal(out_end_ - out_, bytes)) return;
    throw std::runtime_error("the replies to one read exceed the output buffer");
  }

  void append(std::string_view text) { out_ = std::ranges::copy(text, out_).out; }

  client::Items items_;
  std::string value_line_end_;  ///< all that follows the key
  char* out_ = nullptr;
  char* out_end_ = nullptr;
};

}  // namespace stillcached::bench
