#pragma once

#include <sys/socket.h>

#include <array>
#include <cstddef>
#include <string>

#include "server/net/transport.h"

namespace stillcached {

/// Implements memcached's UDP framing. Each read returns the requests of one datagram. Everything
/// written until the next read is collected as their reply. That next read first sends the reply,
/// in numbered datagrams.
class DatagramTransport final : public Transport {
 public:
  static constexpr std::size_t kMaxRequestBytes = std::size_t{64} << 10;
  /// A longer reply is replaced by an error. The whole reply has to be buffered, because each
  /// datagram carries the total number of datagrams.
  static constexpr std::size_t kMaxReplyBytes = std::size_t{2} << 20;

  explicit DatagramTransport(int socket) : socket_(socket) {}

  /// Requires room for kMaxRequestBytes.
  Transfer read(std::span<char> room) override;
  /// Returns `closed` once the reply is too long. The caller should then drop the datagram's
  /// remaining requests.
  Transfer write(std::string_view bytes) override;
  bool has_work() const override { return !reply_.empty(); }
  std::optional<std::string> sender() const override;

 private:
  /// Four fields of two bytes: the request's id, the datagram's number, the number of datagrams,
  /// and zero.
  using Header = std::array<unsigned char, 8>;

  /// Returns false if the socket has no room for the rest.
  bool send_reply();

  const int socket_;
  sockaddr_storage client_{};
  socklen_t client_bytes_ = 0;
  Header header_{};
  std::string reply_;
  std::size_t datagrams_sent_ = 0;
};

}  // namespace stillcached
