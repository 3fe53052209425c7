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

/// What a server did wrong, in words that follow its name.
struct WrongReply : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Speaks the text protocol for one connection: writes a round, then checks the replies to it.
/// Knows no socket, and allocates only when constructed.
class TextCodec {
 public:
  explicit TextCodec(const Workload& workload);

  std::size_t max_round_bytes() const { return max_round_bytes_; }
  std::size_t max_reply_bytes() const { return max_text_reply_bytes(items_.value_bytes()); }

  /// Needs max_round_bytes() of room, and returns the end of what it wrote.
  char* write(const Round& round, char* out);

  /// Of the round that was last written.
  std::size_t last_request_bytes() const { return last_request_bytes_; }

  /// Checks the whole replies at the start of `input`, notes the misses in `round`, and returns how
  /// many bytes that took. Throws WrongReply.
  std::size_t check_replies(Round& round, std::string_view input);

  bool is_answered(const Round& round) const { return request_ == round.requests.size(); }

 private:
  void check_item(const Round& round, const TextReply& item);
  void finish_request(Round& round, const TextReply& reply, std::string_view input);
  void record_misses(Round& round);

  Items items_;
  bool allow_full_;
  std::string set_line_end_;  ///< all that follows the key
  std::size_t max_round_bytes_;
  std::size_t last_request_bytes_ = 0;

  // The request whose reply is due, and where its keys start in the round.
  std::size_t request_ = 0;
  std::size_t first_key_ = 0;
  // If it is a get: which of its keys have come, and the likeliest to come next.
  std::vector<char> is_received_;
  std::size_t expected_key_ = 0;
};

}  // namespace stillcached::client
