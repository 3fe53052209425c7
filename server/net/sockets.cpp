#include "server/net/sockets.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <system_error>

#include <fmt/core.h>

#include "protocol/words.h"

namespace stillcached {
namespace {

std::runtime_error cannot_listen(std::string_view where, std::string_view cause) {
  return std::runtime_error(fmt::format("cannot listen on {}: {}", where, cause));
}

std::string message_of(int error) { return std::generic_category().message(error); }

/// An empty name means loopback, and `*` means every interface.
std::vector<sockaddr_storage> resolve(const std::string& name, std::uint16_t port) {
  const char* host = name.empty() || name == "*" ? nullptr : name.c_str();
  addrinfo hints{};
  hints.ai_flags = AI_NUMERICSERV | (name == "*" ? AI_PASSIVE : 0);
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host, std::to_string(port).c_str(), &hints, &found)) {
    throw cannot_listen(name.empty() ? "loopback" : name, gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);
  std::vector<sockaddr_storage> addresses;
  for (; found != nullptr; found = found->ai_next) {
    std::memcpy(&addresses.emplace_back(), found->ai_addr, found->ai_addrlen);
  }
  std::ranges::stable_sort(addresses, {}, &sockaddr_storage::ss_family);
  return addresses;
}

void turn_on(int socket, int level, int option) {
  const int on = 1;
  setsockopt(socket, level, option, &on, sizeof(on));
}

/// Returns errno, or zero.
int bind_and_listen(const ServerSocket& socket, const sockaddr_storage& address, int backlog) {
  if (!socket.descriptor) return errno;
  const int descriptor = socket.descriptor.get();
  if (address.ss_family == AF_INET6) turn_on(descriptor, IPPROTO_IPV6, IPV6_V6ONLY);
  if (!socket.is_datagram()) {
    turn_on(descriptor, SOL_SOCKET, SO_REUSEADDR);
    set_tcp_options(descriptor);
  }
  const bool has_worked =
      bind(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0 &&
      (socket.is_datagram() || listen(descriptor, backlog) == 0);
  return has_worked ? 0 : errno;
}

/// Opens a socket for each address that the host name resolves to. Addresses that this machine
/// lacks, often the IPv6 ones, are skipped as long as another one works. `flag` is the flag that
/// chose the port, for the error message.
void open_all(const Options& options, const ListenAddress& given, int type, std::uint16_t port,
              std::string_view flag, std::vector<ServerSocket>& sockets) {
  const auto addresses = resolve(given.host, port);
  std::size_t lacking = 0;
  for (const sockaddr_storage& address : addresses) {
    const Endpoint endpoint = endpoint_of(address, type == SOCK_DGRAM);
    const protocol::Framing framing = given.framing.value_or(options.framing());
    const TlsPolicy tls = options.tls.is_on ? given.tls : TlsPolicy::off;
    const auto is_same = [&](const ServerSocket& other) {
      return other.endpoint == endpoint && other.framing == framing && other.tls == tls;
    };
    if (std::ranges::any_of(sockets, is_same)) continue;

    ServerSocket opened = {FileDescriptor(), endpoint, framing, tls};
    opened.descriptor =
        FileDescriptor(socket(address.ss_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    const int error = bind_and_listen(opened, address, static_cast<int>(options.network.backlog()));
    if (error == 0) {
      opened.endpoint = own_endpoint(opened.descriptor.get(), opened.is_datagram());
      sockets.push_back(std::move(opened));
    } else if ((error != EADDRNOTAVAIL && error != EAFNOSUPPORT) || ++lacking == addresses.size()) {
      const std::string way_out = fmt::format("; stop that server or choose another {}", flag);
      throw cannot_listen(endpoint.address(),
                          message_of(error) + (error == EADDRINUSE ? way_out : ""));
    }
  }
}

FileDescriptor new_unix_socket(std::string_view path) {
  const int descriptor = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (descriptor < 0) throw cannot_listen(path, message_of(errno));
  return FileDescriptor(descriptor);
}

void remove_dead_socket(const sockaddr_un& address) {
  struct stat status{};
  if (lstat(address.sun_path, &status) != 0) return;
  if (!S_ISSOCK(status.st_mode)) {
    throw cannot_listen(address.sun_path, "it exists and is not a socket; choose another -s");
  }
  const FileDescriptor probe = new_unix_socket(address.sun_path);
  if (connect(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0 ||
      errno == EAGAIN) {
    throw cannot_listen(address.sun_path, "it is in use; stop that server or choose another -s");
  }
  if (errno == ECONNREFUSED) unlink(address.sun_path);
}

}  // namespace

std::vector<ServerSocket> open_network_sockets(const Options& options) {
  const NetworkOptions& network = options.network;
  std::vector<ServerSocket> sockets;
  for (const ListenAddress& address :
       network.listen.empty() ? std::vector<ListenAddress>(1) : network.listen) {
    if (network.serves_tcp()) {
      open_all(options, address, SOCK_STREAM, address.port.value_or(network.tcp_port()), "-p",
               sockets);
    }
    if (network.udp_port != 0) {
      open_all(options, address, SOCK_DGRAM, address.port.value_or(network.udp_port), "-U",
               sockets);
    }
  }
  return sockets;
}

std::vector<ServerSocket> open_metrics_sockets(const Options& options) {
  std::vector<ServerSocket> sockets;
  open_all(options, *options.metrics, SOCK_STREAM, *options.metrics->port, "--metrics", sockets);
  return sockets;
}

void set_tcp_options(int socket) {
  turn_on(socket, SOL_SOCKET, SO_KEEPALIVE);
  turn_on(socket, IPPROTO_TCP, TCP_NODELAY);
}

ServerSocket open_unix_socket(const Options& options) {
  const std::string path = options.network.unix_socket->string();
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  if (path.copy(address.sun_path, sizeof(address.sun_path) - 1) < path.size()) {
    throw UsageError(fmt::format("-s takes a path of at most {} bytes, not '{}'",
                                 sizeof(address.sun_path) - 1, path));
  }
  remove_dead_socket(address);

  ServerSocket opened = {
      new_unix_socket(path), {.transport = "unix", .host = path}, options.framing()};
  // Use the umask and not a chmod, so that the file never has wider permissions, even briefly.
  const mode_t old_mask = umask(~options.network.unix_mode() & 0777);
  const int result =
      bind(opened.descriptor.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address));
  umask(old_mask);
  if (result != 0 ||
      listen(opened.descriptor.get(), static_cast<int>(options.network.backlog())) != 0) {
    throw cannot_listen(path, message_of(errno));
  }
  opened.file = OwnedFile(path);
  return opened;
}

std::string port_lines_of(const std::vector<ServerSocket>& sockets) {
  std::string lines;
  for (const ServerSocket& socket : sockets) {
    if (socket.endpoint.transport == "unix") continue;
    lines += fmt::format("{} INET{}: {}\n", socket.is_datagram() ? "UDP" : "TCP",
                         socket.endpoint.transport.ends_with('6') ? "6" : "", socket.endpoint.port);
  }
  return lines;
}

Endpoint own_endpoint(int socket, bool is_datagram) {
  sockaddr_storage address{};
  socklen_t bytes = sizeof(address);
  getsockname(socket, reinterpret_cast<sockaddr*>(&address), &bytes);
  if (address.ss_family != AF_UNIX) return endpoint_of(address, is_datagram);
  const char* path = reinterpret_cast<const sockaddr_un&>(address).sun_path;
  const bool is_abstract = *path == '\0';
  return {.transport = "unix", .host = is_abstract ? fmt::format("@{}", path + 1) : path};
}

Endpoint endpoint_of(const sockaddr_storage& address, bool is_datagram) {
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  getnameinfo(reinterpret_cast<const sockaddr*>(&address), sizeof(address), host.data(),
              host.size(), port.data(), port.size(), NI_NUMERICHOST | NI_NUMERICSERV);
  const std::string_view transport = is_datagram ? "udp6" : "tcp6";
  return {transport.substr(0, address.ss_family == AF_INET6 ? 4 : 3), host.data(),
          protocol::parse_number<std::uint16_t>(port.data()).value_or(0)};
}

}  // namespace stillcached
