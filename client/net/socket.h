#pragma once

#include <chrono>
#include <cstddef>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>

#include "client/base/descriptor.h"
#include "client/net/endpoint.h"

namespace stillcached::client {

class ConnectionClosed : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A connection to a server, with or without TLS. Once it is open, only `await` blocks. Used by one
/// thread at a time.
///
/// Every failure throws a std::runtime_error of one line, the server's closing a ConnectionClosed.
class Socket {
 public:
  /// With this much room, a read leaves nothing in TLS's buffer that a poll would miss.
  static constexpr std::size_t kLeastRoomBytes = std::size_t{16} << 10;

  /// Tries each address of the host in turn, each for at most the timeout. Does not log in.
  explicit Socket(const Endpoint& server);

  /// These return how many bytes went through, which is zero if none can now.
  ///
  /// Under TLS the last request of a pipeline gets a record of its own. memcached 1.6.18 overlooks
  /// what follows a value in the same record, until another record comes.
  [[nodiscard]] std::size_t send_some(std::string_view bytes, std::size_t last_request_bytes);
  [[nodiscard]] std::size_t receive_some(std::span<char> room);

  /// Waits for one of poll's `events`. At the timeout it fails, with `advice` if there is any.
  void await(short events, std::string_view advice = "") const;

  /// Throws "<server> <complaint>".
  [[noreturn]] void fail(std::string_view complaint) const;

  int descriptor() const { return descriptor_.get(); }

 private:
  void connect_to(const ServerAddress& server);
  void shake_hands();
  std::size_t transferred(ssize_t result) const;
  std::size_t transferred_by_tls(int result) const;
  [[noreturn]] void fail_as_closed() const;

  std::string server_name_;
  std::chrono::duration<double> timeout_;
  Descriptor descriptor_;
  TlsSession tls_;
};

}  // namespace stillcached::client
