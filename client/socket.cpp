#include "client/socket.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <cerrno>
#include <memory>
#include <stdexcept>
#include <system_error>

#include <fmt/core.h>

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

/// Returns an errno value, or zero.
int connect_within(int socket, const addrinfo& address, std::chrono::milliseconds timeout) {
  if (connect(socket, address.ai_addr, address.ai_addrlen) == 0) return 0;
  if (errno != EINPROGRESS) return errno;
  pollfd wanted = {.fd = socket, .events = POLLOUT, .revents = 0};
  const int ready = poll(&wanted, 1, static_cast<int>(timeout.count()));
  if (ready <= 0) return ready == 0 ? ETIMEDOUT : errno;
  int error = 0;
  socklen_t error_bytes = sizeof(error);
  return getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &error_bytes) == 0 ? error : errno;
}

}  // namespace

Socket::Socket(const ServerAddress& server, std::chrono::milliseconds timeout)
    : server_name_(server.to_string()) {
  const AddressList addresses = resolve(server);
  int error = 0;
  for (const addrinfo* address = addresses.get(); address != nullptr; address = address->ai_next) {
    descriptor_ =
        Descriptor(socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    error = descriptor() < 0 ? errno : connect_within(descriptor(), *address, timeout);
    if (error != 0) continue;
    const int on = 1;
    setsockopt(descriptor(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    return;
  }
  throw std::runtime_error(fmt::format(
      "cannot connect to {}: {}; {}", server_name_, std::generic_category().message(error),
      error == EMFILE ? "raise ulimit -n" : "check that the server runs, and --server"));
}

std::size_t Socket::send_some(std::string_view bytes) {
  return transferred(send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL));
}

std::size_t Socket::receive_some(std::span<char> room) {
  const ssize_t result = recv(descriptor(), room.data(), room.size(), 0);
  if (result == 0) fail("closed the connection");
  return transferred(result);
}

void Socket::fail(std::string_view complaint) const {
  throw std::runtime_error(fmt::format("{} {}", server_name_, complaint));
}

std::size_t Socket::transferred(ssize_t result) const {
  if (result >= 0) return result;
  const int error = errno;
  if (error == EAGAIN || error == EINTR) return 0;
  if (error == ECONNRESET || error == EPIPE) fail("closed the connection");
  fail("cannot be reached any more: " + std::generic_category().message(error));
}

}  // namespace stillcached::client
