#pragma once

#include <sys/socket.h>

#include <array>
#include <cstddef>
#include <string>

#include "server/net/transport.h"

namespace stillcached {

/// memcached's UDP framing. Each read is the requests of one datagram. What is written until the
/// next read is their reply, which that read first sends, in numbered datagrams.
class DatagramTransport final : public Transport {
 public:
  static constexpr std::size_t kMaxRequestBytes = std::size_t{64} << 10;
  /// A longer one becomes an error. Each datagram says how many there are, so none can go early.
  static constexpr std::size_t kMaxReplyBytes = std::size_t{2} << 20;

  explicit DatagramTransport(int socket) : socket_(socket) {}

  /// Requires room for kMaxRequestBytes.
  Transfer read(std::span<char> room) override;
  /// Is `closed` once the reply is too long, and then the remaining requests should be dropped.
  Transfer write(std::string_view bytes) override;
  bool has_work() const override { return !reply_.empty(); }
  std::optional<std::string> sender() const override;

 private:
  /// Two bytes each: the request's id, the datagram's number, their count, and zero.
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
