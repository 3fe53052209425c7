#pragma once

#include <chrono>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "client/net/endpoint.h"
#include "client/net/errors.h"
#include "client/net/polled_socket.h"
#include "client/net/tls.h"

namespace stillcached::client {

/// A connection to a server over TCP or a unix socket, with or without TLS. Every connection of the
/// client is opened by this class, which uses Boost.Asio to resolve, connect, read, write and wait.
/// Commands use it through a Channel, which adds buffers.
///
/// Only the constructor and `wait` block. Both are bounded by the endpoint's timeout, except for
/// the lookup of a host name, and both may throw Interrupted. Failures are thrown as errors.h
/// describes. One thread at a time may use a Socket.
class Socket {
 public:
  enum class WaitFor { readable, writable, either };

  /// Connects, and performs the TLS handshake if there is one, but does not log in. Each address of
  /// the host is tried in turn, and each gets the whole timeout.
  explicit Socket(const Endpoint& server);
  ~Socket();

  /// These return the number of bytes transferred, which is zero if the call would block.
  /// TlsSession::send_some explains `last_request_bytes`.
  [[nodiscard]] std::size_t send_some(std::string_view bytes, std::size_t last_request_bytes);
  [[nodiscard]] std::size_t receive_some(std::span<char> buffer);

  /// Blocks until the socket may be ready. At the timeout it throws an error that ends in `advice`.
  void wait(WaitFor event, std::string_view advice = kSlowServerAdvice);

  /// From now on, `wait` lets the server be silent for any length of time.
  void disable_timeout() { has_timeout_ = false; }

  /// The server's address.
  const std::string& name() const { return name_; }
  /// Throws "<server> <problem>".
  [[noreturn]] void fail(std::string_view problem) const { throw_server_error(name_, problem); }

  /// Takes the connection out of Asio, for a caller that polls it itself. After that, this object
  /// may only be destroyed.
  PolledSocket release();

 private:
  /// The Asio objects, which are kept out of this header because Asio is slow to compile.
  class Stream;

  void connect(const ServerAddress& address);

  std::string name_;  ///< the server's address, for messages
  std::chrono::duration<double> timeout_;
  bool has_timeout_ = true;
  std::unique_ptr<Stream> stream_;
  std::optional<TlsSession> tls_;  ///< destroyed first, since it sends a last message
};

}  // namespace stillcached::client
