#include "client/net/polled_socket.h"

#include <sys/socket.h>

#include <cerrno>

#include "client/net/errors.h"

namespace stillcached::client {

std::size_t PolledSocket::send_some(std::string_view bytes, std::size_t last_request_bytes) {
  if (tls_) return tls_->send_some(bytes, last_request_bytes);
  const ssize_t sent = send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  if (sent >= 0) return sent;
  throw_unless_retryable(name_, errno);
  return 0;
}

std::size_t PolledSocket::receive_some(std::span<char> buffer) {
  if (tls_) return tls_->receive_some(buffer);
  const ssize_t received = recv(descriptor(), buffer.data(), buffer.size(), 0);
  if (received > 0) return received;
  if (received == 0) throw_connection_closed(name_);
  throw_unless_retryable(name_, errno);
  return 0;
}

}  // namespace stillcached::client
