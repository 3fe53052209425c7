#pragma once

#include <cstddef>
#include <span>
#include <string_view>

#include "client/base/reader.h"
#include "client/net/socket.h"
#include "protocol/byte_buffer.h"

namespace stillcached::client {

/// A socket with buffers, whose reads wait. Requests are only queued, and go out while replies are
/// read; so a pipeline of any depth cannot deadlock. Its depth is the caller's to limit.
///
/// A read throws like Socket, and never returns less than was asked for.
class Channel final : public Reader {
 public:
  /// Over twice the longest line of `stats` or of a listing.
  static constexpr std::size_t kMaxLineBytes = std::size_t{32} << 10;

  explicit Channel(const Endpoint& server) : socket_(server) {}

  /// One request, in any number of parts.
  template <typename... Parts>
  void send(const Parts&... parts) {
    (unsent_.append(parts), ...);
    last_request_bytes_ = (std::string_view(parts).size() + ...);
  }

  /// A line of the text protocol, without its end.
  std::string_view read_reply();

  /// Whether the server has hung up, or spoken unasked. Requires that no request is under way.
  bool is_stale();

  /// Throws, with what the server has said.
  [[noreturn]] void fail_on_reply(std::string_view reply) const;

  Socket& socket() { return socket_; }

 private:
  std::size_t fill(std::span<char> buffer) override;
  void send_some();

  Socket socket_;
  protocol::ByteBuffer unsent_;
  std::size_t last_request_bytes_ = 0;
};

}  // namespace stillcached::client
