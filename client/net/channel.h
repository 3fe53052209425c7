#pragma once

#include <cstddef>
#include <span>
#include <string_view>

#include "client/base/reader.h"
#include "client/net/socket.h"
#include "protocol/byte_buffer.h"

namespace stillcached::client {

/// Adds buffers and blocking reads to a Socket. Sessions use it to exchange requests and replies
/// with a server.
///
/// `send` only queues a request. The queue is written while replies are read, so a pipeline of any
/// depth cannot deadlock; the caller must limit its size. A read never returns less than was asked
/// for: it throws, as Socket does, if the connection ends.
class Channel final : public Reader {
 public:
  /// Over twice the longest line of `stats` or of a listing.
  static constexpr std::size_t kMaxLineBytes = std::size_t{32} << 10;

  explicit Channel(const Endpoint& server) : socket_(server) {}

  /// Queues one request, which is the concatenation of `parts`.
  template <typename... Parts>
  void send(const Parts&... parts) {
    (unsent_.append(parts), ...);
    last_request_bytes_ = (std::string_view(parts).size() + ...);
  }

  /// Reads one line of the text protocol, and returns it without its line ending.
  std::string_view read_reply();

  /// Returns true if the connection cannot be reused, because the server has closed it or has sent
  /// something unrequested. Requires that no request is in flight.
  bool is_stale();

  /// Throws an error that quotes an unexpected reply. For a CLIENT_ERROR it is a RequestRefused.
  [[noreturn]] void fail_on_reply(std::string_view reply) const;
  /// Throws a RequestRefused that quotes the server's `reason`.
  [[noreturn]] void fail_as_refused(std::string_view reason) const;

  Socket& socket() { return socket_; }

 private:
  std::size_t fill(std::span<char> buffer) override;
  void send_some();

  Socket socket_;
  protocol::ByteBuffer unsent_;
  std::size_t last_request_bytes_ = 0;
};

}  // namespace stillcached::client
