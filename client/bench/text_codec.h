#pragma once

#include <cstddef>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "client/bench/items.h"
#include "client/bench/options.h"
#include "client/bench/round.h"
#include "client/bench/text_reply.h"

namespace stillcached::client {

/// Thrown for a reply that is wrong. The message is meant to follow the server's address.
struct WrongReply : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Encodes the rounds of one connection in the text protocol, and checks the replies to them. It
/// does no I/O, and allocates only in its constructor.
class TextCodec {
 public:
  explicit TextCodec(const Workload& workload);

  const Items& items() const { return items_; }
  std::size_t max_round_bytes() const { return max_round_bytes_; }
  std::size_t max_reply_bytes() const { return max_text_reply_bytes(items_.value_bytes()); }

  /// Encodes `round` at `out`, which must have space for max_round_bytes(). Returns the end of what
  /// it wrote.
  char* write(const Round& round, char* out);

  /// The size of the last request in the round that was written last.
  std::size_t last_request_bytes() const { return last_request_bytes_; }

  /// Checks the whole replies at the start of `input`, notes the misses in `round`, and returns how
  /// many bytes that took. Throws WrongReply.
  std::size_t check_replies(Round& round, std::string_view input);

  bool is_answered(const Round& round) const { return request_ == round.requests.size(); }

 private:
  char* write_set_line_end(char* out, KeyId id) const;
  void check_item(const Round& round, const TextReply& item);
  void finish_request(Round& round, const TextReply& reply, std::string_view input);
  void record_misses(Round& round);

  Items items_;
  bool allow_full_;
  std::string set_line_end_;  ///< all that follows the key, for the largest value
  std::size_t max_round_bytes_;
  std::size_t last_request_bytes_ = 0;

  // The request whose reply is due, and where its keys start in the round.
  std::size_t request_ = 0;
  std::size_t first_key_ = 0;
  // If that request is a get: which of its keys have been received, and which is expected next.
  std::vector<char> is_received_;
  std::size_t expected_key_ = 0;
};

}  // namespace stillcached::client
