/// Ends a client's access once its certificate has expired or is not trusted any more. OpenSSL
/// alone checks a certificate only at the first handshake, and not even when a session is resumed.
#pragma once

#include <openssl/ssl.h>

namespace stillcached {

/// Makes a session expire no later than the earliest-expiring certificate in its client's chain,
/// however often its ticket is renewed. Connections must keep the context's verify callback.
void end_sessions_with_their_certificates(SSL_CTX* context);

/// Whether `later` has all the certificate authorities of `earlier`. Requires that `later` is not
/// in use yet.
bool has_all_authorities(SSL_CTX* later, SSL_CTX* earlier);

/// Whether the certificate authorities of `context` accept the client's certificate. True if the
/// client has shown none. A resumed session may lack the rest of its chain, and then fails.
bool is_still_trusted(SSL* connection, SSL_CTX* context);

}  // namespace stillcached
