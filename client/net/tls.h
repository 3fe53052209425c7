#pragma once

#include <openssl/types.h>

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "client/net/server_address.h"

namespace stillcached::client {

/// The values of the --tls options.
struct TlsSettings {
  std::string ca_file;           ///< if empty, the system's certificate authorities are trusted
  std::string certificate_file;  ///< if empty, the client presents no certificate
  std::string key_file;          ///< if empty, the key is in `certificate_file`
  std::string server_name;       ///< if empty, the name expected is the host connected to
  bool verifies = true;
};

struct TlsDeleter {
  void operator()(SSL* session) const;
  void operator()(SSL_CTX* context) const;
};

/// Holds the certificates and settings that all TLS connections share. It is created once from the
/// command line, so that a bad file is reported before anything connects.
class TlsContext {
 public:
  /// Throws std::invalid_argument if a file cannot be used.
  explicit TlsContext(const TlsSettings& settings);

  SSL_CTX* native_handle() const { return context_.get(); }
  const std::string& server_name() const { return server_name_; }

 private:
  std::unique_ptr<SSL_CTX, TlsDeleter> context_;
  std::string server_name_;
};

/// Encrypts one connection. Socket and PolledSocket read and write through it if TLS is on, and do
/// the waiting for it.
///
/// OpenSSL works directly on the non-blocking socket. An asio::ssl::stream would not serve the load
/// generator: it cannot resume a write that would block, except asynchronously, and it reads ahead
/// into a buffer where epoll does not see the data.
///
/// No call blocks. Failures are thrown as errors.h describes.
class TlsSession {
 public:
  /// The largest TLS record. A read into a buffer of this size leaves no decrypted bytes inside
  /// OpenSSL, where a wait on the socket would not notice them.
  static constexpr std::size_t kMinReadBytes = std::size_t{16} << 10;

  /// `socket` is connected to `server`, and must stay open for as long as this object lives.
  TlsSession(const TlsContext& context, int socket, const ServerAddress& server);

  /// Returns true once the handshake is complete. Until then, wait for the socket in the direction
  /// that `wants_to_write` gives, and call this again.
  [[nodiscard]] bool continue_handshake();
  bool wants_to_write() const;

  /// These return the number of bytes transferred, which is zero if the call would block.
  ///
  /// The last `last_request_bytes` of a pipeline are sent in a TLS record of their own. This works
  /// around memcached 1.6.18, which overlooks whatever follows a value in the same record until
  /// another record arrives.
  [[nodiscard]] std::size_t send_some(std::string_view bytes, std::size_t last_request_bytes);
  [[nodiscard]] std::size_t receive_some(std::span<char> buffer);

 private:
  /// Turns the result of an OpenSSL call into a number of bytes, or throws.
  std::size_t check_result(int result) const;

  std::string name_;  ///< the server's address, for messages
  std::unique_ptr<SSL, TlsDeleter> session_;
};

}  // namespace stillcached::client
