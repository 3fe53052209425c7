#include "client/net/socket.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <memory>
#include <system_error>

#include <fmt/core.h>

#include "client/base/interruption.h"

namespace stillcached::client {
namespace {

using AddressList = std::unique_ptr<addrinfo, decltype(&freeaddrinfo)>;

AddressList resolve(const ServerAddress& server) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  hints.ai_flags = AI_NUMERICSERV;
  addrinfo* found = nullptr;
  const std::string port = std::to_string(server.port);
  if (const int error = getaddrinfo(server.host.c_str(), port.c_str(), &hints, &found)) {
    throw std::runtime_error(
        fmt::format("cannot resolve {}: {}; check --server", server.host, gai_strerror(error)));
  }
  return {found, freeaddrinfo};
}

/// Returns false at the timeout.
bool poll_within(int socket, short events, std::chrono::duration<double> timeout) {
  pollfd wanted = {.fd = socket, .events = events, .revents = 0};
  const auto milliseconds = std::chrono::ceil<std::chrono::milliseconds>(timeout).count();
  while (true) {
    throw_if_interrupted();
    const int ready = poll(&wanted, 1, static_cast<int>(milliseconds));
    if (ready >= 0) return ready > 0;
    if (errno != EINTR) throw std::system_error(errno, std::generic_category(), "poll");
  }
}

/// Returns an errno value, or zero.
int connect_within(Descriptor& socket, const sockaddr* address, socklen_t address_bytes,
                   std::chrono::duration<double> timeout) {
  socket = Descriptor(::socket(address->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (socket.get() < 0) return errno;
  if (connect(socket.get(), address, address_bytes) == 0) return 0;
  if (errno != EINPROGRESS) return errno;
  if (!poll_within(socket.get(), POLLOUT, timeout)) return ETIMEDOUT;
  int error = 0;
  socklen_t error_bytes = sizeof(error);
  return getsockopt(socket.get(), SOL_SOCKET, SO_ERROR, &error, &error_bytes) == 0 ? error : errno;
}

int tls_length(std::size_t bytes) {
  return static_cast<int>(std::min<std::size_t>(bytes, INT_MAX));
}

}  // namespace

Socket::Socket(const Endpoint& server)
    : server_name_(server.address.to_string()), timeout_(server.timeout) {
  connect_to(server.address);
  const int on = 1;
  setsockopt(descriptor(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
  if (!server.tls) return;
  tls_ = server.tls->wrap(descriptor(), server.address.host);
  shake_hands();
}

void Socket::connect_to(const ServerAddress& server) {
  int error = 0;
  if (server.is_unix) {
    sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = {}};
    server.host.copy(address.sun_path, sizeof(address.sun_path) - 1);
    error = connect_within(descriptor_, reinterpret_cast<const sockaddr*>(&address),
                           sizeof(address), timeout_);
  } else {
    const AddressList addresses = resolve(server);
    for (const addrinfo* address = addresses.get(); address != nullptr;
         address = address->ai_next) {
      error = connect_within(descriptor_, address->ai_addr, address->ai_addrlen, timeout_);
      if (error == 0) break;
    }
  }
  if (error == 0) return;
  throw std::runtime_error(fmt::format(
      "cannot connect to {}: {}; {}", server_name_, std::generic_category().message(error),
      error == EMFILE ? "raise ulimit -n" : "check that the server runs, and --server"));
}

void Socket::shake_hands() {
  for (int result = 0; (result = SSL_do_handshake(tls_.get())) != 1;) {
    transferred_by_tls(result);
    await(SSL_want_write(tls_.get()) ? POLLOUT : POLLIN, "does it use TLS?");
  }
}

std::size_t Socket::send_some(std::string_view bytes, std::size_t last_request_bytes) {
  if (!tls_) return transferred(send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL));
  if (bytes.size() > last_request_bytes) bytes.remove_suffix(last_request_bytes);
  return transferred_by_tls(SSL_write(tls_.get(), bytes.data(), tls_length(bytes.size())));
}

std::size_t Socket::receive_some(std::span<char> room) {
  if (tls_) return transferred_by_tls(SSL_read(tls_.get(), room.data(), tls_length(room.size())));
  const ssize_t result = recv(descriptor(), room.data(), room.size(), 0);
  if (result == 0) fail_as_closed();
  return transferred(result);
}

void Socket::await(short events, std::string_view advice) const {
  if (poll_within(descriptor(), events, timeout_)) return;
  fail(fmt::format("did not answer within {} s; {}", timeout_.count(),
                   advice.empty() ? "raise --timeout if it is only slow" : advice));
}

void Socket::fail(std::string_view complaint) const {
  throw std::runtime_error(fmt::format("{} {}", server_name_, complaint));
}

void Socket::fail_as_closed() const {
  throw ConnectionClosed(server_name_ + " closed the connection");
}

std::size_t Socket::transferred(ssize_t result) const {
  if (result >= 0) return result;
  const int error = errno;
  if (error == EAGAIN || error == EINTR) return 0;
  if (error == ECONNRESET || error == EPIPE) fail_as_closed();
  fail("cannot be reached any more: " + std::generic_category().message(error));
}

std::size_t Socket::transferred_by_tls(int result) const {
  if (result > 0) return result;
  const int error = SSL_get_error(tls_.get(), result);
  if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) return 0;
  if (error == SSL_ERROR_SSL) fail("failed in TLS: " + take_tls_failure(tls_.get()));
  fail_as_closed();
}

}  // namespace stillcached::client
