#include "client/net/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <algorithm>
#include <climits>
#include <new>
#include <stdexcept>
#include <system_error>

#include <fmt/core.h>

#include "client/base/escape.h"
#include "client/net/errors.h"

namespace stillcached::client {
namespace {

std::string take_first_error() {
  const unsigned long error = ERR_get_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(error)) return std::generic_category().message(ERR_GET_REASON(error));
  const char* reason = ERR_reason_error_string(error);
  return reason != nullptr ? reason : "unknown error";
}

void require_file(bool succeeded, std::string_view option, const std::string& path) {
  if (succeeded) return;
  throw std::invalid_argument(
      fmt::format("cannot use {} {}: {}", option, as_text(path), take_first_error()));
}

/// Says why the last call on `session` failed, and which option to check if the cause is common.
std::string take_tls_failure(const SSL* session) {
  const int reason = ERR_GET_REASON(ERR_peek_error());
  std::string cause = take_first_error();
  switch (reason) {
    case SSL_R_CERTIFICATE_VERIFY_FAILED:
      return fmt::format("its certificate is not trusted ({}); see --tls-ca and --tls-name",
                         X509_verify_cert_error_string(SSL_get_verify_result(session)));
    case SSL_R_TLSV13_ALERT_CERTIFICATE_REQUIRED:
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
      return cause + "; see --tls-cert";
    case SSL_R_WRONG_VERSION_NUMBER:
      return "it does not seem to use TLS";
    default:
      return cause;
  }
}

int clamp_to_int(std::size_t bytes) {
  return static_cast<int>(std::min<std::size_t>(bytes, INT_MAX));
}

}  // namespace

void TlsDeleter::operator()(SSL* session) const {
  // Sends close_notify. Without it, a server counts the close as an error.
  if (SSL_is_init_finished(session) == 1) SSL_shutdown(session);
  ERR_clear_error();
  SSL_free(session);
}

void TlsDeleter::operator()(SSL_CTX* context) const { SSL_CTX_free(context); }

TlsContext::TlsContext(const TlsSettings& settings)
    : context_(SSL_CTX_new(TLS_client_method())), server_name_(settings.server_name) {
  SSL_CTX* context = context_.get();
  if (context == nullptr) throw std::runtime_error("cannot set up TLS: " + take_first_error());
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  // A close without close_notify is harmless: each reply says where it ends, so a truncated one is
  // detected anyway.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  SSL_CTX_set_verify(context, settings.verifies ? SSL_VERIFY_PEER : SSL_VERIFY_NONE, nullptr);
  if (const std::string& ca_file = settings.ca_file; !ca_file.empty()) {
    require_file(SSL_CTX_load_verify_file(context, ca_file.c_str()) == 1, "--tls-ca", ca_file);
  } else {
    SSL_CTX_set_default_verify_paths(context);
  }
  const std::string& certificate = settings.certificate_file;
  if (certificate.empty()) return;
  const std::string& key = settings.key_file.empty() ? certificate : settings.key_file;
  require_file(SSL_CTX_use_certificate_chain_file(context, certificate.c_str()) == 1, "--tls-cert",
               certificate);
  require_file(SSL_CTX_use_PrivateKey_file(context, key.c_str(), SSL_FILETYPE_PEM) == 1,
               "--tls-key", key);
}

TlsSession::TlsSession(const TlsContext& context, int socket, const ServerAddress& server)
    : name_(server.to_string()), session_(SSL_new(context.native_handle())) {
  SSL* session = session_.get();
  if (session == nullptr || SSL_set_fd(session, socket) != 1) throw std::bad_alloc();
  const std::string& name = context.server_name().empty() ? server.host : context.server_name();
  const bool is_address = X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), name.c_str()) == 1;
  if (!is_address && (SSL_set1_host(session, name.c_str()) != 1 ||
                      SSL_set_tlsext_host_name(session, name.c_str()) != 1)) {
    throw std::invalid_argument(quote(name) + " is no name for TLS; see --tls-name");
  }
  ERR_clear_error();
  SSL_set_connect_state(session);
}

bool TlsSession::continue_handshake() { return check_result(SSL_do_handshake(session_.get())) > 0; }

bool TlsSession::wants_to_write() const { return SSL_want_write(session_.get()); }

std::size_t TlsSession::send_some(std::string_view bytes, std::size_t last_request_bytes) {
  if (bytes.size() > last_request_bytes) bytes.remove_suffix(last_request_bytes);
  return check_result(SSL_write(session_.get(), bytes.data(), clamp_to_int(bytes.size())));
}

std::size_t TlsSession::receive_some(std::span<char> buffer) {
  return check_result(SSL_read(session_.get(), buffer.data(), clamp_to_int(buffer.size())));
}

std::size_t TlsSession::check_result(int result) const {
  if (result > 0) return result;
  const int error = SSL_get_error(session_.get(), result);
  if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) return 0;
  if (error != SSL_ERROR_SSL) throw_connection_closed(name_);
  throw_server_error(name_, "failed in TLS: " + take_tls_failure(session_.get()));
}

}  // namespace stillcached::client
