/// Keeps a client from outliving the trust that its certificate had at its first handshake. OpenSSL
/// by itself never looks at a certificate again, not even when a session is resumed.
#pragma once

#include <openssl/ssl.h>

namespace stillcached {

/// Makes a session end no later than the first certificate of its client's chain, however often its
/// ticket is renewed. Connections must keep the context's callback for verifying.
void end_sessions_with_their_certificates(SSL_CTX* context);

/// Whether `later`, which nobody uses yet, has all the authorities of `earlier`.
bool has_all_authorities(SSL_CTX* later, SSL_CTX* earlier);

/// Whether the authorities of `context` accept the certificate that a client has shown, if it has
/// shown one. A resumed session may lack the rest of its chain, and then fails.
bool is_still_trusted(SSL* connection, SSL_CTX* context);

}  // namespace stillcached
