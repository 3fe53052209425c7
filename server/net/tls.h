#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>

#include "server/config/options.h"
#include "server/monitoring/monitor.h"
#include "server/net/transport.h"

struct ssl_ctx_st;

namespace stillcached {

/// The server's certificates and TLS settings. Thread-safe.
///
/// OpenSSL reads and writes the socket itself, and Asio only waits for it. Asio's own TLS stream
/// would keep 68 KiB of buffers for each idle connection.
class TlsContext {
 public:
  /// Throws if a file cannot be used.
  TlsContext(TlsOptions options, Monitor& monitor);

  /// Reads the files again. Afterwards no earlier session can be resumed, and a client whose
  /// certificate is not trusted any more is closed at its next read. If it throws, nothing has
  /// changed.
  void reload();

  /// Counts the reloads that have removed a certificate authority.
  std::uint64_t revocations() const { return revocations_; }
  /// The OpenSSL context from the most recent successful load.
  std::shared_ptr<ssl_ctx_st> current() const;

  /// Returns a TLS transport for `socket`, or null if memory has run out. The transport's first
  /// reads do the handshake.
  std::unique_ptr<Transport> wrap(int socket, TlsPolicy policy);

  /// The same for a socket by which this server connects to `host`, which must show a certificate
  /// for that name. It must be from an authority of ssl_ca_cert, or without those, from one of the
  /// system's or of this server's own chain. The server shows its own certificate if it is asked.
  std::unique_ptr<Transport> wrap_outgoing(int socket, const std::string& host);

 private:
  TlsOptions options_;
  Monitor& monitor_;
  std::atomic<std::uint64_t> revocations_{0};
  mutable std::mutex mutex_;
  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace stillcached
