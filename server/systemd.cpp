#include "server/systemd.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>

#include <algorithm>
#include <cstdlib>
#include <string>
#include <system_error>

#include <fmt/core.h>

#include "core/base/text.h"
#include "server/monitoring/logging.h"

namespace stillcached::systemd {
namespace {

std::vector<std::string> take_socket_names() {
  char** list = nullptr;
  const int count = sd_listen_fds_with_names(/*unset_environment=*/1, &list);
  if (count < 0) {
    throw std::system_error(-count, std::generic_category(), "cannot take systemd's sockets");
  }
  std::vector<std::string> names(list, list + count);
  for (int number = 0; number < count; ++number) std::free(list[number]);
  std::free(static_cast<void*>(list));
  return names;
}

TlsPolicy tls_policy_of(const std::string& name, const Endpoint& endpoint, const TlsOptions& tls) {
  if (name != "btls" && name != "mtls") {
    const bool is_plain = !tls.is_on || name == "notls" || endpoint.transport == "unix";
    return is_plain ? TlsPolicy::off : TlsPolicy::as_configured;
  }
  if (!tls.is_on) throw UsageError(fmt::format("systemd's socket named {} needs -Z", name));
  if (name == "btls") return TlsPolicy::any_client;
  if (tls.authority_file.empty()) throw UsageError("verifying clients needs -o ssl_ca_cert=FILE");
  return TlsPolicy::verified_client;
}

ServerSocket adopt(int socket, const std::string& name, const Options& options) {
  const bool is_datagram = sd_is_socket_inet(socket, AF_UNSPEC, SOCK_DGRAM, -1, 0) > 0;
  if (!is_datagram && sd_is_socket_inet(socket, AF_UNSPEC, SOCK_STREAM, 1, 0) <= 0 &&
      sd_is_socket_unix(socket, SOCK_STREAM, 1, nullptr, 0) <= 0) {
    throw UsageError(
        "systemd has passed something that is no listening socket; use ListenStream=, and "
        "Accept=no");
  }
  if (is_datagram && (options.requires_authentication() || options.tls.is_on)) {
    throw UsageError("UDP has neither logins nor TLS; leave out ListenDatagram=, or -Y, -S and -Z");
  }
  fcntl(socket, F_SETFL, fcntl(socket, F_GETFL) | O_NONBLOCK);
  const Endpoint endpoint = own_endpoint(socket, is_datagram);
  return {.descriptor = FileDescriptor(socket),
          .endpoint = endpoint,
          .framing = options.framing(),
          .tls = tls_policy_of(name, endpoint, options.tls),
          .is_inherited = true};
}

/// Checks the network options that inherited sockets override. Most only get a warning, since they
/// may be left over in a memcached configuration file. Options that are meant to keep clients out
/// are errors, because the inherited sockets would let those clients in.
void check_overridden(const NetworkOptions& network) {
  if (network.unix_socket) {
    throw UsageError("-s cannot be combined with a socket unit; give the path in ListenStream=");
  }
  if (std::ranges::count(network.listen, TlsPolicy::verified_client, &ListenAddress::tls) > 0) {
    throw UsageError(
        "mtls: in -l cannot be combined with a socket unit; use FileDescriptorName=mtls");
  }
  if (!network.listen.empty() || network.given_port || network.udp_port != 0) {
    logging::warning("-l, -p and -U have no effect: the socket unit says where to listen");
  }
  if (network.given_unix_mode) {
    logging::warning("-a has no effect: the socket unit sets the permissions, with SocketMode=");
  }
  if (network.given_backlog)
    logging::warning("-b has no effect: the socket unit sets that, with Backlog=");
}

/// A unix socket is open to every user by systemd's default, which an operator's own socket unit
/// may have kept.
void warn_if_open_to_all(const Endpoint& endpoint, const Options& options) {
  struct stat status{};
  if (endpoint.transport != "unix" || options.requires_authentication() ||
      stat(endpoint.host.c_str(), &status) != 0 || (status.st_mode & S_IWOTH) == 0) {
    return;
  }
  logging::warning(fmt::format(
      "every user may connect to {}; set SocketMode=0660 and SocketGroup= in the socket unit",
      endpoint.host));
}

/// Errors are ignored: failing to reach the service manager is no reason to stop serving.
void notify(const std::string& message) { sd_notify(/*unset_environment=*/0, message.c_str()); }

}  // namespace

std::vector<ServerSocket> take_sockets(const Options& options) {
  std::vector<ServerSocket> sockets;
  int descriptor = SD_LISTEN_FDS_START;
  for (const std::string& name : take_socket_names()) {
    sockets.push_back(adopt(descriptor++, name, options));
    warn_if_open_to_all(sockets.back().endpoint, options);
  }
  if (!sockets.empty()) check_overridden(options.network);
  return sockets;
}

void say_status(std::string_view status) { notify("STATUS=" + printable(status)); }

void say_ready() { notify("READY=1"); }

void say_stopping() { notify("STOPPING=1"); }

std::optional<std::chrono::microseconds> watchdog_timeout() {
  std::uint64_t microseconds = 0;
  if (sd_watchdog_enabled(/*unset_environment=*/0, &microseconds) <= 0) return std::nullopt;
  return std::chrono::microseconds(microseconds);
}

void say_alive() { notify("WATCHDOG=1"); }

}  // namespace stillcached::systemd
