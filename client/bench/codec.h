#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <stdexcept>
#include <string_view>

#include "client/bench/items.h"
#include "client/bench/options.h"
#include "client/bench/round.h"

namespace stillcached::client {

/// Thrown for a reply that is wrong. The message is meant to follow the server's address.
struct WrongReply : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Encodes the rounds of one connection in one protocol, and checks the replies to them. A codec
/// does no I/O, and allocates only in its constructor.
class Codec {
 public:
  virtual ~Codec() = default;

  virtual const Items& items() const = 0;
  virtual std::size_t max_round_bytes() const = 0;
  /// The most input that check_replies() may need before it can take any.
  virtual std::size_t max_reply_bytes() const = 0;

  /// Encodes `round` at `out`, which must have space for max_round_bytes(). Returns the end of what
  /// it wrote.
  virtual char* write(const Round& round, char* out) = 0;

  /// The size of the last request in the round that was written last.
  virtual std::size_t last_request_bytes() const = 0;

  /// Checks the whole replies at the start of `input`, notes the misses in `round`, and returns how
  /// many bytes that took. Throws WrongReply.
  virtual std::size_t check_replies(Round& round, std::string_view input) = 0;

  virtual bool is_answered(const Round& round) const = 0;

 protected:
  static char* append(char* out, std::string_view text) { return std::ranges::copy(text, out).out; }

  [[noreturn]] static void reject_value_of(std::string_view key);
  [[noreturn]] static void reject_reply_to(Round::Command command, std::string_view reply);
};

/// Returns the codec of the workload's protocol.
std::unique_ptr<Codec> make_codec(const Workload& workload);

}  // namespace stillcached::client
