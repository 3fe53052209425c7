/// The short way to parse the two requests that clients send most, in the form that they nearly
/// always have. It takes one pass, where TextParser first finds the line and then its words. It
/// declines anything else, and every fault, so the grammar is still written only there.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "protocol/request.h"
#include "protocol/short_text.h"

namespace stillcached::protocol {

/// Takes one field after another from the front of the input. Each function returns false if the
/// input does not go on with such a field.
class UsualFields {
 public:
  explicit UsualFields(std::string_view input) : rest_(input) {}

  std::size_t bytes_left() const { return rest_.size(); }

  bool skip(std::string_view text) {
    if (!rest_.starts_with(text)) return false;
    rest_.remove_prefix(text.size());
    return true;
  }
  bool take_bytes(std::size_t count, std::string_view& bytes) {
    if (count > rest_.size()) return false;
    bytes = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return true;
  }
  bool take_key(std::string_view& key) {
    const std::size_t count = bytes_before_blank(rest_.substr(0, kMaxKeyBytes));
    return count > 0 && take_bytes(count, key);
  }
  /// A space and up to nine digits, which fit in 31 bits.
  bool take_number(std::uint32_t& number) {
    constexpr std::size_t kMostDigits = 9;
    if (!skip(" ")) return false;
    std::uint32_t value = 0;
    std::size_t digits = 0;
    for (; digits < rest_.size() && rest_[digits] >= '0' && rest_[digits] <= '9'; ++digits)
      value = value * 10 + (rest_[digits] - '0');
    number = value;
    rest_.remove_prefix(digits);
    return digits > 0 && digits <= kMostDigits;
  }

 private:
  std::string_view rest_;
};

/// `get KEY`, after its first word.
inline bool parse_usual_get(UsualFields& fields, Request& request) {
  request.command = Command::get;
  request.wants_value = true;
  return fields.take_key(request.key) && fields.skip("\r\n");
}

/// `set KEY FLAGS TTL BYTES [noreply]` and its value, after the first word.
inline bool parse_usual_set(UsualFields& fields, std::size_t max_value_bytes, Request& request) {
  request.command = Command::store;
  request.failure_drops_old = true;
  std::uint32_t value_bytes = 0;
  if (!fields.take_key(request.key) || !fields.take_number(request.client_flags) ||
      !fields.take_number(request.ttl.emplace()) || !fields.take_number(value_bytes) ||
      value_bytes > max_value_bytes) {
    return false;
  }
  request.wants_reply = !fields.skip(" noreply");
  return fields.skip("\r\n") && fields.take_bytes(value_bytes, request.value) &&
         fields.skip("\r\n");
}

/// If `input` begins with the whole of such a request, fills in `request` and returns its length.
/// Otherwise returns zero. It is out of line because the caller's loop has no registers to spare.
[[gnu::flatten, gnu::hot, gnu::noinline]] inline std::size_t parse_usual_request(
    std::string_view input, std::size_t max_value_bytes, Request& request) {
  UsualFields fields(input);
  const bool is_get = fields.skip("get ");
  if (!is_get && !fields.skip("set ")) return 0;
  request = kBlankRequest;
  const bool is_usual =
      is_get ? parse_usual_get(fields, request) : parse_usual_set(fields, max_value_bytes, request);
  return is_usual ? input.size() - fields.bytes_left() : 0;
}

}  // namespace stillcached::protocol
