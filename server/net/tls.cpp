#include "server/net/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <stdexcept>
#include <system_error>
#include <utility>

#include <fmt/core.h>

#include "server/net/tls_trust.h"

namespace stillcached {
namespace {

using TlsSession = std::unique_ptr<SSL, decltype(&SSL_free)>;

/// Clears this thread's OpenSSL errors, and returns the first, which is the cause of the others.
std::string take_error() {
  const unsigned long error = ERR_get_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(error)) return std::generic_category().message(ERR_GET_REASON(error));
  const char* reason = ERR_reason_error_string(error);
  return reason != nullptr ? reason : "unknown error";
}

void require(bool has_worked, std::string_view option, const std::string& value) {
  if (has_worked) return;
  throw UsageError(fmt::format("cannot use {}={}: {}", option, value, take_error()));
}

void load_files(SSL_CTX* context, const TlsOptions& options) {
  // Otherwise OpenSSL would ask the terminal for the password of a key.
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return -1; });
  require(SSL_CTX_use_certificate_chain_file(context, options.chain_file.c_str()) == 1,
          "ssl_chain_cert", options.chain_file);
  const int format = options.is_key_der ? SSL_FILETYPE_ASN1 : SSL_FILETYPE_PEM;
  require(SSL_CTX_use_PrivateKey_file(context, options.key_file.c_str(), format) == 1 &&
              SSL_CTX_check_private_key(context) == 1,
          "ssl_key", options.key_file);
  if (options.authority_file.empty()) return;
  require(SSL_CTX_load_verify_file(context, options.authority_file.c_str()) == 1, "ssl_ca_cert",
          options.authority_file);
  SSL_CTX_set_client_CA_list(context, SSL_load_client_CA_file(options.authority_file.c_str()));
}

void configure(SSL_CTX* context, const TlsOptions& options) {
  SSL_CTX_set_min_proto_version(context, TLS1_VERSION + options.least_minor_version);
  // Ignoring an unexpected EOF is safe: each request says where it ends, so a truncated one is
  // always noticed.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF |
                                   (options.uses_kernel ? SSL_OP_ENABLE_KTLS : 0) |
                                   (options.caches_sessions ? 0 : SSL_OP_NO_TICKET));
  SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                SSL_MODE_RELEASE_BUFFERS);
  // With auto-retry, a client that sends only TLS control messages could keep a read from
  // returning.
  SSL_CTX_clear_mode(context, SSL_MODE_AUTO_RETRY);
  end_sessions_with_their_certificates(context);
  if (!options.caches_sessions) {
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
  }
  require(options.ciphers.empty() || SSL_CTX_set_cipher_list(context, options.ciphers.c_str()) == 1,
          "ssl_ciphers", options.ciphers);
}

int verify_mode(TlsPolicy policy, TlsOptions::Verify verify) {
  if (policy == TlsPolicy::any_client) verify = TlsOptions::Verify::none;
  if (policy == TlsPolicy::verified_client) verify = TlsOptions::Verify::require;
  if (verify == TlsOptions::Verify::none) return SSL_VERIFY_NONE;
  return SSL_VERIFY_PEER |
         (verify == TlsOptions::Verify::request ? 0 : SSL_VERIFY_FAIL_IF_NO_PEER_CERT);
}

/// Makes `session` trust the system's authorities, and the certificates that it would show itself.
bool trust_own_chain(SSL* session) {
  X509_STORE* store = X509_STORE_new();
  if (store == nullptr || SSL_set0_verify_cert_store(session, store) != 1) return false;
  X509_STORE_set_default_paths(store);
  X509_VERIFY_PARAM_set_flags(SSL_get0_param(session), X509_V_FLAG_PARTIAL_CHAIN);
  STACK_OF(X509)* chain = nullptr;
  SSL_get0_chain_certs(session, static_cast<void*>(&chain));
  for (int number = 0; number < sk_X509_num(chain); ++number)
    X509_STORE_add_cert(store, sk_X509_value(chain, number));
  return X509_STORE_add_cert(store, SSL_get_certificate(session)) == 1;
}

bool expect_name(SSL* session, const std::string& host) {
  return X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), host.c_str()) == 1 ||
         (SSL_set1_host(session, host.c_str()) == 1 &&
          SSL_set_tlsext_host_name(session, host.c_str()) == 1);
}

class TlsTransport final : public Transport {
 public:
  TlsTransport(TlsSession session, const TlsContext& context, NetworkCounters& counters)
      : session_(std::move(session)),
        context_(context),
        counters_(counters),
        checked_revocations_(context.revocations()) {}

  Transfer read(std::span<char> room) override {
    std::size_t bytes = 0;
    if (SSL_read_ex(session_.get(), room.data(), room.size(), &bytes) != 1) {
      // Check the trust even if nothing was read, since a client that runs `watch` never sends.
      const Transfer::State state = diagnose();
      return {is_trusted() ? state : Transfer::State::failed};
    }
    if (!is_trusted()) return {Transfer::State::failed};
    if (!std::exchange(has_spoken_, true) && SSL_session_reused(session_.get()) == 0)
      counters_.tls_new_sessions.add();
    return {Transfer::State::done, bytes};
  }

  Transfer write(std::string_view bytes) override {
    Transfer transfer;
    while (transfer.bytes < bytes.size() && transfer.state == Transfer::State::done) {
      std::size_t record_bytes = 0;
      if (SSL_write_ex(session_.get(), &bytes[transfer.bytes], bytes.size() - transfer.bytes,
                       &record_bytes) != 1) {
        transfer.state = diagnose();
      }
      transfer.bytes += record_bytes;
    }
    return transfer;
  }

  /// OpenSSL reads one TLS record at a time from the socket, so at most the rest of that record can
  /// be buffered.
  bool has_work() const override { return SSL_pending(session_.get()) > 0; }

  std::string_view failure() const override { return failure_; }

  void shut_down() override {
    SSL_shutdown(session_.get());
    ERR_clear_error();
  }

 private:
  /// Checks the client's certificate again if a reload has removed a certificate authority. That
  /// may have happened after the handshake, or between the accept and the handshake.
  bool is_trusted() {
    const std::uint64_t revocations = context_.revocations();
    if (revocations == checked_revocations_ || SSL_is_init_finished(session_.get()) == 0)
      return true;
    if (is_still_trusted(session_.get(), context_.current().get())) {
      checked_revocations_ = revocations;
      return true;
    }
    logging::detail(fmt::format("closed connection {}: its certificate is trusted no more",
                                SSL_get_fd(session_.get())));
    return false;
  }

  /// Classifies a failed read or write. It leaves the thread's OpenSSL error queue empty, as the
  /// next call on any session requires.
  Transfer::State diagnose() {
    const int error = SSL_get_error(session_.get(), 0);
    if (error == SSL_ERROR_WANT_READ) return Transfer::State::awaits_input;
    if (error == SSL_ERROR_WANT_WRITE) return Transfer::State::awaits_room;
    if (error == SSL_ERROR_SSL) {
      (has_spoken_ ? counters_.tls_protocol_errors : counters_.tls_handshake_errors).add();
      failure_ = take_error();
      if (const long result = SSL_get_verify_result(session_.get()); result != X509_V_OK)
        failure_ += fmt::format(" ({})", X509_verify_cert_error_string(result));
      logging::detail(
          fmt::format("TLS failed on connection {}: {}", SSL_get_fd(session_.get()), failure_));
    }
    ERR_clear_error();
    return error == SSL_ERROR_ZERO_RETURN ? Transfer::State::closed : Transfer::State::failed;
  }

  TlsSession session_;
  const TlsContext& context_;
  NetworkCounters& counters_;
  std::uint64_t checked_revocations_;
  bool has_spoken_ = false;
  std::string failure_;
};

}  // namespace

TlsContext::TlsContext(TlsOptions options, Monitor& monitor)
    : options_(std::move(options)), monitor_(monitor) {
  if (options_.key_file.empty()) options_.key_file = options_.chain_file;
  // The paths must stay valid for reloads after a daemon has changed its working directory.
  for (auto* file : {&options_.chain_file, &options_.key_file, &options_.authority_file}) {
    if (!file->empty()) *file = std::filesystem::absolute(*file);
  }
  reload();
}

void TlsContext::reload() {
  std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_method()), SSL_CTX_free);
  if (!context) throw std::runtime_error("cannot set up TLS: " + take_error());
  configure(context.get(), options_);
  load_files(context.get(), options_);
  ERR_clear_error();
  const std::scoped_lock lock(mutex_);
  if (context_ && !has_all_authorities(context.get(), context_.get())) ++revocations_;
  context_ = std::move(context);
  monitor_.network.certificates_loaded = monitor_.clock.now();
}

std::shared_ptr<SSL_CTX> TlsContext::current() const {
  const std::scoped_lock lock(mutex_);
  return context_;
}

std::unique_ptr<Transport> TlsContext::wrap(int socket, TlsPolicy policy) {
  const std::scoped_lock lock(mutex_);
  TlsSession session(SSL_new(context_.get()), SSL_free);
  if (!session || SSL_set_fd(session.get(), socket) != 1) {
    ERR_clear_error();
    return nullptr;
  }
  const int mode = verify_mode(policy, options_.verify);
  SSL_set_verify(session.get(), mode, SSL_get_verify_callback(session.get()));
  // A session from a listener that asks for no certificate must not resume on one that does.
  SSL_set_session_id_context(session.get(), reinterpret_cast<const unsigned char*>(&mode),
                             sizeof(mode));
  SSL_set_accept_state(session.get());
  return std::make_unique<TlsTransport>(std::move(session), *this, monitor_.network);
}

std::unique_ptr<Transport> TlsContext::wrap_outgoing(int socket, const std::string& host) {
  TlsSession session(SSL_new(current().get()), SSL_free);
  const bool is_ready = session && SSL_set_fd(session.get(), socket) == 1 &&
                        expect_name(session.get(), host) &&
                        (!options_.authority_file.empty() || trust_own_chain(session.get()));
  ERR_clear_error();
  if (!is_ready) return nullptr;
  SSL_set_verify(session.get(), SSL_VERIFY_PEER, SSL_get_verify_callback(session.get()));
  SSL_set_connect_state(session.get());
  return std::make_unique<TlsTransport>(std::move(session), *this, monitor_.network);
}

}  // namespace stillcached
