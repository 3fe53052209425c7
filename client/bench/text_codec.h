#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "client/bench/codec.h"
#include "client/bench/text_reply.h"

namespace stillcached::client {

/// The codec of memcached's text protocol.
class TextCodec final : public Codec {
 public:
  explicit TextCodec(const Workload& workload);

  const Items& items() const override { return items_; }
  std::size_t max_round_bytes() const override { return max_round_bytes_; }
  std::size_t max_reply_bytes() const override {
    return max_text_reply_bytes(items_.value_bytes());
  }
  char* write(const Round& round, char* out) override;
  std::size_t last_request_bytes() const override { return last_request_bytes_; }
  std::size_t check_replies(Round& round, std::string_view input) override;
  bool is_answered(const Round& round) const override { return request_ == round.requests.size(); }

 private:
  [[noreturn]] static void reject_reply(Round::Command command, const TextReply& reply,
                                        std::string_view input);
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
