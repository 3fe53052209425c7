#pragma once

#include <cstdint>
#include <cstdlib>

#include "tests/protocol/transcript.h"

namespace stillcached::protocol {

inline void require(bool holds) {
  if (!holds) std::abort();
}

/// Checks what the store relies on, and encodes the longest replies that the request could get.
inline std::string check_request(const Request& request) {
  require(!request.has_key() || (!request.key.empty() && request.key.size() <= kMaxKeyBytes));
  require(request.command != Command::store || request.value.size() <= kMaxTestValueBytes);
  require(request.command != Command::flush_prefix ||
          (!request.value.empty() && request.value.size() <= kMaxKeyBytes));
  require(request.command != Command::invalid || request.fault != Fault::none);

  static constexpr std::array<std::string_view, 1> kValue = {"18446744073709551615"};
  Response response = {.is_stale = true,
                       .has_won = true,
                       .has_lost = true,
                       .expires = true,
                       .seconds_left = UINT32_MAX,
                       .seconds_idle = UINT32_MAX,
                       .client_flags = UINT32_MAX,
                       .cas = UINT64_MAX,
                       .number = UINT64_MAX,
                       .value_bytes = kValue.front().size(),
                       .value = kValue};
  std::string replies = describe(request);
  for (const Outcome outcome : {Outcome::ok, Outcome::not_found, Outcome::unauthenticated}) {
    response.outcome = outcome;
    replies += encoded(request, response);
  }
  return replies;
}

/// The first byte chooses how the rest is split, which must make no difference.
inline void check_stream(Framing framing, const std::uint8_t* data, std::size_t size) {
  if (size < 2) return;
  const std::string_view input(reinterpret_cast<const char*>(data) + 1, size - 1);
  require(transcript(input, input.size(), 1, framing, check_request) ==
          transcript(input, 1 + data[0] / 8, 1 + data[0] % 8, framing, check_request));
}

}  // namespace stillcached::protocol
