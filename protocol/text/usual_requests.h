/// The short way to parse the requests that clients send most, in the form that they nearly
/// always have. It takes one pass, where TextParser first finds the line and then its words. It
/// declines anything else, and every fault, so the grammar is still written only there.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "protocol/request.h"
#include "protocol/short_text.h"
#include "protocol/text/letter_set.h"

namespace stillcached::protocol {

/// Takes one field after another from the front of the input. Each function returns false if the
/// input does not go on with such a field.
class UsualFields {
 public:
  explicit UsualFields(std::string_view input) : rest_(input) {}

  std::string_view rest() const { return rest_; }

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

/// `mg KEY` with flags that only choose what the reply has, after the command's name.
inline bool parse_usual_meta_get(UsualFields& fields, Request& request) {
  const std::string_view words = fields.rest();
  if (!fields.skip(" ") || !fields.take_key(request.key)) return false;
  LetterSet seen;
  for (std::string_view flag; fields.skip(" "); seen.add(flag.front())) {
    if (!fields.take_bytes(1, flag) || !LetterSet("vfcstkq").has(flag.front()) ||
        seen.has(flag.front())) {
      return false;
    }
  }
  request.dialect = Dialect::meta;
  request.command = Command::get;
  request.source = words.substr(0, words.size() - fields.rest().size());
  request.wants_value = seen.has('v');
  request.wants_reply = !seen.has('q');
  request.ttl_order = {seen.has('t') ? TtlStep::report : TtlStep::none};
  return fields.skip("\r\n");
}

/// If `input` begins with the whole of such a request, fills in `request` and returns its length.
/// Otherwise returns zero. It is out of line because the caller's loop has no registers to spare.
[[gnu::flatten, gnu::hot, gnu::noinline]] inline std::size_t parse_usual_request(
    std::string_view input, std::size_t max_value_bytes, Request& request) {
  UsualFields fields(input);
  request = kBlankRequest;
  bool is_usual = false;
  if (fields.skip("get ")) {
    is_usual = parse_usual_get(fields, request);
  } else if (fields.skip("set ")) {
    is_usual = parse_usual_set(fields, max_value_bytes, request);
  } else if (fields.skip("mg")) {
    is_usual = parse_usual_meta_get(fields, request);
  }
  return is_usual ? input.size() - fields.rest().size() : 0;
}

}  // namespace stillcached::protocol
