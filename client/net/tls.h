#pragma once

#include <openssl/types.h>

#include <memory>
#include <string>

namespace stillcached::client {

struct TlsSettings {
  std::string authority_file;    ///< empty: the system's authorities
  std::string certificate_file;  ///< empty: the client shows none
  std::string key_file;          ///< empty: the key is in `certificate_file`
  std::string server_name;       ///< empty: the host that is connected to
  bool verifies = true;
};

struct TlsRelease {
  void operator()(SSL* session) const;
  void operator()(SSL_CTX* context) const;
};

using TlsSession = std::unique_ptr<SSL, TlsRelease>;

/// The certificates that all connections share.
class TlsClient {
 public:
  /// Throws std::invalid_argument if a file will not do.
  explicit TlsClient(const TlsSettings& settings);

  /// Before its handshake.
  TlsSession wrap(int socket, const std::string& host) const;

 private:
  std::unique_ptr<SSL_CTX, TlsRelease> context_;
  std::string server_name_;
};

/// Why the last call on `session` has failed, and the way out if there is a usual one.
std::string take_tls_failure(const SSL* session);

}  // namespace stillcached::client
