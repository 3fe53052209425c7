#include "server/net/tls_trust.h"

#include <openssl/err.h>

#include <algorithm>
#include <cstring>
#include <ctime>
#include <limits>
#include <memory>

namespace stillcached {
namespace {

/// Returns the earliest expiry among the client's certificates. It is stored in the session's
/// application data, so that session tickets carry it too.
std::time_t deadline_of(SSL_SESSION* session) {
  std::time_t deadline = std::numeric_limits<std::time_t>::max();
  void* data = nullptr;
  std::size_t bytes = 0;
  SSL_SESSION_get0_ticket_appdata(session, &data, &bytes);
  if (bytes == sizeof(deadline)) std::memcpy(&deadline, data, bytes);
  return deadline;
}

void shorten_to_deadline(SSL_SESSION* session) {
  const std::time_t seconds_left = deadline_of(session) - SSL_SESSION_get_time(session);
  SSL_SESSION_set_timeout(session,
                          std::clamp<long>(seconds_left, 0, SSL_SESSION_get_timeout(session)));
}

/// The verify callback, which OpenSSL calls for each certificate of the client's chain.
int note_expiry(int is_valid, X509_STORE_CTX* chain) {
  if (is_valid == 0) return 0;
  const auto* connection =
      static_cast<SSL*>(X509_STORE_CTX_get_ex_data(chain, SSL_get_ex_data_X509_STORE_CTX_idx()));
  SSL_SESSION* session = SSL_get_session(connection);
  std::tm expiry{};
  if (ASN1_TIME_to_tm(X509_get0_notAfter(X509_STORE_CTX_get_current_cert(chain)), &expiry) != 1)
    return 0;
  const std::time_t deadline = std::min(deadline_of(session), timegm(&expiry));
  if (SSL_SESSION_set1_ticket_appdata(session, &deadline, sizeof(deadline)) != 1) return 0;
  shorten_to_deadline(session);
  return 1;
}

/// TLS 1.3 restarts the session's lifetime with each ticket, so it has to be shortened again.
int before_ticket(SSL* connection, void* /*argument*/) {
  shorten_to_deadline(SSL_get_session(connection));
  return 1;
}

}  // namespace

void end_sessions_with_their_certificates(SSL_CTX* context) {
  SSL_CTX_set_session_ticket_cb(context, before_ticket, nullptr, nullptr);
  SSL_CTX_set_verify(context, SSL_VERIFY_NONE, note_expiry);
}

bool has_all_authorities(SSL_CTX* later, SSL_CTX* earlier) {
  auto* kept = X509_STORE_get0_objects(SSL_CTX_get_cert_store(later));
  X509_STORE* store = SSL_CTX_get_cert_store(earlier);
  // Lock the store, because a concurrent handshake may sort its objects.
  X509_STORE_lock(store);
  const auto* old = X509_STORE_get0_objects(store);
  bool has_all = true;
  for (int number = 0; has_all && number < sk_X509_OBJECT_num(old); ++number) {
    has_all = X509_OBJECT_retrieve_match(kept, sk_X509_OBJECT_value(old, number)) != nullptr;
  }
  X509_STORE_unlock(store);
  return has_all;
}

bool is_still_trusted(SSL* connection, SSL_CTX* context) {
  X509* certificate = SSL_get0_peer_certificate(connection);
  if (certificate == nullptr) return true;
  const std::unique_ptr<X509_STORE_CTX, decltype(&X509_STORE_CTX_free)> check(X509_STORE_CTX_new(),
                                                                              X509_STORE_CTX_free);
  const bool is_trusted =
      check &&
      X509_STORE_CTX_init(check.get(), SSL_CTX_get_cert_store(context), certificate,
                          SSL_get_peer_cert_chain(connection)) == 1 &&
      X509_STORE_CTX_set_default(check.get(), "ssl_client") == 1 &&
      X509_verify_cert(check.get()) == 1;
  ERR_clear_error();
  return is_trusted;
}

}  // namespace stillcached
