#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "client/bench/codec.h"

namespace stillcached::client {

/// The codec of RESP2, which Valkey and Redis speak. It sends SET, and GET, or MGET if the workload
/// has several keys in a get. A reply does not name its key, so its position decides which value
/// it must hold.
class RespCodec final : public Codec {
 public:
  /// The limit on a line of a reply, including its ending.
  static constexpr std::size_t kMaxLineBytes = 1024;

  explicit RespCodec(const Workload& workload);

  const Items& items() const override { return items_; }
  std::size_t max_round_bytes() const override { return max_round_bytes_; }
  std::size_t max_reply_bytes() const override { return kMaxLineBytes + items_.value_bytes() + 2; }
  char* write(const Round& round, char* out) override;
  std::size_t last_request_bytes() const override { return last_request_bytes_; }
  std::size_t check_replies(Round& round, std::string_view input) override;
  bool is_answered(const Round& round) const override { return request_ == round.requests.size(); }

 private:
  char* write_key(char* out, KeyId id) const;
  char* write_set(char* out, KeyId id) const;

  // `line` is the first line of the input, without its ending.
  void check_set_reply(Round& round, std::string_view line);
  void check_array_start(const Round& round, std::string_view line);
  /// Returns the bytes that the value took, or zero if it is incomplete.
  std::size_t check_value(Round& round, std::string_view line, std::string_view input);

  Items items_;
  bool allow_full_;
  bool uses_mget_;
  std::string key_length_line_;
  std::string set_start_;  ///< all that precedes the key's length
  std::string set_end_;    ///< all that follows the value
  std::size_t max_round_bytes_;
  std::size_t last_request_bytes_ = 0;

  // The request and the key of the round whose reply is due.
  std::size_t request_ = 0;
  std::size_t key_ = 0;
  /// Of the MGET whose reply has begun; otherwise zero.
  std::size_t values_left_ = 0;
};

}  // namespace stillcached::client
