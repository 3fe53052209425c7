#include "client/net/socket.h"

#include <fcntl.h>
#include <netdb.h>

#include <system_error>
#include <utility>
#include <vector>

#include <boost/asio/generic/stream_protocol.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <fmt/core.h>

#include "client/net/event_loop.h"

namespace stillcached::client {
namespace {

namespace asio = boost::asio;
using boost::system::error_code;
/// Covers IPv4, IPv6 and unix sockets.
using AnyProtocol = asio::generic::stream_protocol;

/// Uses the C library's wording, which users know from other tools. Asio's is more obscure.
std::string describe_resolver_error(const error_code& error) {
  if (error == asio::error::host_not_found) return gai_strerror(EAI_NONAME);
  if (error == asio::error::host_not_found_try_again) return gai_strerror(EAI_AGAIN);
  if (error == asio::error::no_recovery) return gai_strerror(EAI_FAIL);
  return error.message();
}

std::vector<AnyProtocol::endpoint> resolve(asio::io_context& context, const ServerAddress& server) {
  if (server.is_unix) return {asio::local::stream_protocol::endpoint(server.host)};
  asio::ip::tcp::resolver resolver(context);
  error_code error;
  const auto entries = resolver.resolve(server.host, std::to_string(server.port),
                                        asio::ip::tcp::resolver::numeric_service, error);
  if (error) {
    throw std::runtime_error(fmt::format("cannot resolve {}: {}; check --server", server.host,
                                         describe_resolver_error(error)));
  }
  std::vector<AnyProtocol::endpoint> addresses;
  for (const auto& entry : entries) addresses.emplace_back(entry.endpoint());
  return addresses;
}

}  // namespace

/// An Asio socket and its event loop, with blocking forms of the two asynchronous operations that
/// Socket needs. An operation can stay pending after such a call has ended, so completion handlers
/// refer only to members, or to state that they share.
class Socket::Stream {
 public:
  /// Tries each address in turn. If all fail, returns the error of the last.
  error_code connect(const ServerAddress& server, std::chrono::duration<double> timeout) {
    error_code error;
    for (const AnyProtocol::endpoint& address : resolve(loop_.context(), server)) {
      error = connect_to(address, timeout);
      if (!error) break;
    }
    if (error) return error;
    if (server.is_unix) {
      // If a unix socket's backlog is full, connect() fails with EAGAIN. Asio takes that to mean
      // "in progress", and then reports success for a socket that is not connected.
      socket_.remote_endpoint(error);
      if (error) return asio::error::try_again;
    } else {
      socket_.set_option(asio::ip::tcp::no_delay(true));
    }
    // Asio does not set this, and libedit can start an editor.
    fcntl(socket_.native_handle(), F_SETFD, FD_CLOEXEC);
    socket_.non_blocking(true);
    return {};
  }

  /// Returns false at the timeout.
  bool wait(WaitFor event, std::chrono::duration<double> timeout) {
    const bool reads = event != WaitFor::writable;
    const bool writes = event != WaitFor::readable;
    if (reads) start_wait(asio::socket_base::wait_read, is_read_pending_);
    if (writes) start_wait(asio::socket_base::wait_write, is_write_pending_);
    return loop_.run_until(
        [&] { return (reads && !is_read_pending_) || (writes && !is_write_pending_); }, timeout);
  }

  AnyProtocol::socket& socket() { return socket_; }

 private:
  error_code connect_to(const AnyProtocol::endpoint& address,
                        std::chrono::duration<double> timeout) {
    if (socket_.is_open()) socket_.close();
    const auto result = std::make_shared<std::optional<error_code>>();
    socket_.async_connect(address, [result](const error_code& error) { *result = error; });
    loop_.run_until([&] { return result->has_value(); }, timeout);
    return result->value_or(asio::error::timed_out);
  }

  /// Ignores the wait's own error, since the next read or write reports it.
  void start_wait(asio::socket_base::wait_type type, bool& is_pending) {
    if (std::exchange(is_pending, true)) return;
    socket_.async_wait(type, [&is_pending](const error_code&) { is_pending = false; });
  }

  EventLoop loop_;
  AnyProtocol::socket socket_{loop_.context()};
  bool is_read_pending_ = false;
  bool is_write_pending_ = false;
};

Socket::Socket(const Endpoint& server)
    : name_(server.address.to_string()), timeout_(server.timeout) {
  connect(server.address);
  if (!server.tls) return;
  tls_.emplace(*server.tls, stream_->socket().native_handle(), server.address);
  while (!tls_->continue_handshake()) {
    wait(tls_->wants_to_write() ? WaitFor::writable : WaitFor::readable, "does it use TLS?");
  }
}

Socket::~Socket() = default;

void Socket::connect(const ServerAddress& address) {
  error_code error;
  try {
    stream_ = std::make_unique<Stream>();
    error = stream_->connect(address, timeout_);
  } catch (const boost::system::system_error& failure) {
    // The event loop needs descriptors too, so it may be the first to reach the limit.
    error = failure.code();
  } catch (const std::system_error& failure) {
    error.assign(failure.code().value(), boost::system::system_category());
  }
  if (!error) return;
  throw std::runtime_error(fmt::format("cannot connect to {}: {}; {}", name_, error.message(),
                                       error == asio::error::no_descriptors
                                           ? "raise ulimit -n"
                                           : "check that the server runs, and --server"));
}

std::size_t Socket::send_some(std::string_view bytes, std::size_t last_request_bytes) {
  if (tls_) return tls_->send_some(bytes, last_request_bytes);
  error_code error;
  const std::size_t sent = stream_->socket().write_some(asio::buffer(bytes), error);
  if (error) throw_unless_retryable(name_, error.value());
  return sent;
}

std::size_t Socket::receive_some(std::span<char> buffer) {
  if (tls_) return tls_->receive_some(buffer);
  error_code error;
  const std::size_t received =
      stream_->socket().read_some(asio::buffer(buffer.data(), buffer.size()), error);
  if (error == asio::error::eof) throw_connection_closed(name_);
  if (error) throw_unless_retryable(name_, error.value());
  return received;
}

void Socket::wait(WaitFor event, std::string_view advice) {
  if (!stream_->wait(event, timeout_) && has_timeout_) throw_timeout(name_, timeout_, advice);
}

PolledSocket Socket::release() {
  return {name_, Descriptor(stream_->socket().release()), std::exchange(tls_, std::nullopt)};
}

}  // namespace stillcached::client
