#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <utility>

#include "protocol/request.h"
#include "protocol/text/usual_requests.h"
#include "protocol/words.h"

namespace stillcached::protocol {

/// Splits text input into lines and data blocks, and parses the classic commands on keys. Parser
/// (codec.h) describes the interface.
class TextParser {
 public:
  static constexpr std::size_t kMaxLineBytes = std::size_t{16} << 10;
  /// The line of a get may be much longer: this holds over 250,000 keys of the maximum length.
  static constexpr std::size_t kMaxGetLineBytes = std::size_t{64} << 20;

  Parsed parse(std::string_view input, std::size_t max_value_bytes, Request& request,
               KeyBuffer& key_buffer) {
    if (state_ == State::keys) return parse_key(input, request);
    if (state_ == State::line && count_ == 0) {
      if (const std::size_t bytes = parse_usual_request(input, max_value_bytes, request))
        return {bytes, true};
    }
    return parse_other(input, max_value_bytes, request, key_buffer);
  }

 private:
  enum class State : std::uint8_t {
    line,           ///< `count_` bytes have been searched for the line's end
    keys,           ///< `count_` bytes of a get's keys are left to parse
    discard,        ///< `count_` bytes of a refused value are left to skip
    doubtful_data,  ///< skip the next `count_` bytes only if they end in CR LF
  };

  Parsed parse_key(std::string_view input, Request& request) {
    // The state ensures that `input` has these bytes, and that they begin with a key.
    const std::string_view keys(input.begin(), input.begin() + count_);
    const std::string_view key(keys.begin(), keys.begin() + bytes_before(' ', keys));
    Words words({key.end(), keys.end()});
    request = kBlankRequest;
    request.command = Command::get;
    request.wants_value = true;
    request.wants_cas = wants_cas_;
    request.key = key;
    if (has_ttl_) request.ttl = ttl_;
    words.skip_spaces();
    const auto rest_bytes = static_cast<std::uint32_t>(words.rest().size());
    const std::size_t parsed_bytes = std::exchange(count_, rest_bytes) - rest_bytes;
    request.has_more_keys = rest_bytes > 0;
    if (request.has_more_keys) return {parsed_bytes, true};
    state_ = State::line;
    return {parsed_bytes + (input[parsed_bytes] == '\r' ? 2 : 1), true};
  }

  Parsed parse_other(std::string_view input, std::size_t max_value_bytes, Request& request,
                     KeyBuffer& key_buffer);
  Parsed parse_line(std::string_view input, std::size_t max_value_bytes, Request& request,
                    KeyBuffer& key_buffer);
  Parsed begin_get(std::string_view name, Words words, std::string_view input,
                   std::size_t line_bytes, Request& request);
  Parsed take_data(std::string_view input, std::size_t line_bytes, std::size_t value_bytes,
                   Request& request);

  State state_ = State::line;
  bool wants_cas_ = false;
  bool has_ttl_ = false;
  /// Its meaning depends on the state. The pipeline copies the parser for each request, so the
  /// states share this one field.
  std::uint32_t count_ = 0;
  Ttl ttl_ = 0;
};

}  // namespace stillcached::protocol
