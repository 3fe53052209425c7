#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <utility>

#include "protocol/request.h"
#include "protocol/words.h"

namespace stillcached::protocol {

struct Parsed {
  std::size_t consumed_bytes = 0;
  bool has_request = false;
  /// Without a request: how many more bytes it will take at least, if that is known.
  std::size_t missing_bytes = 0;
};

/// Turns memcached's text protocol into requests. Input may be split anywhere; nothing is copied
/// or allocated.
///
/// It is a small value. To parse a request again, keep a copy from before it, and its input.
class TextParser {
 public:
  static constexpr std::size_t kMaxLineBytes = std::size_t{16} << 10;
  /// Holds over 250,000 of the longest keys.
  static constexpr std::size_t kMaxGetLineBytes = std::size_t{64} << 20;

  explicit TextParser(std::size_t max_value_bytes = 0)
      : max_value_bytes_(static_cast<std::uint32_t>(max_value_bytes)) {}

  /// Parses at most one request from the start of `input`. The next call's input starts
  /// `consumed_bytes` further on, and holds all the rest of this one's.
  Parsed parse(std::string_view input, Request& request) {
    return state_ == State::keys ? parse_key(input, request) : parse_other(input, request);
  }

 private:
  enum class State : std::uint8_t {
    line,     ///< `count_` bytes have been searched for the line's end
    keys,     ///< `count_` bytes of a get's line are left, before its line end
    discard,  ///< `count_` bytes of a refused value are left
  };

  Parsed parse_key(std::string_view input, Request& request) {
    Words words(input.substr(0, count_));
    const std::string_view key = words.next();
    if (key.empty()) {
      state_ = State::line;
      request = {.command = Command::end_of_get};
      return {input.find('\n', std::exchange(count_, 0)) + 1, true};
    }
    request = {.command = Command::get, .wants_value = true, .wants_cas = wants_cas_, .key = key};
    if (has_ttl_) request.ttl = ttl_;
    const auto rest_bytes = static_cast<std::uint32_t>(words.rest().size());
    return {std::exchange(count_, rest_bytes) - rest_bytes, true};
  }

  Parsed parse_other(std::string_view input, Request& request);
  Parsed parse_line(std::string_view input, Request& request);
  Parsed begin_get(std::string_view name, Words words, std::string_view input,
                   std::size_t line_bytes, Request& request);
  Parsed parse_store(bool has_cas, Words words, std::string_view input, std::size_t line_bytes,
                     Request& request);

  State state_ = State::line;
  bool wants_cas_ = false;
  bool has_ttl_ = false;
  std::uint32_t count_ = 0;
  std::uint32_t max_value_bytes_;
  std::int64_t ttl_ = 0;
};

}  // namespace stillcached::protocol
