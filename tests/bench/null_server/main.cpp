/// A server that stores nothing, as the limit of what any server can reach on a machine. It is one
/// thread that sleeps in epoll_wait, and makes one recv and one send for each ready connection.
///
/// Usage: null_server PORT VALUE_BYTES. It listens on 127.0.0.1 until it is killed.
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <system_error>
#include <vector>

#include "client/base/descriptor.h"
#include "tests/bench/null_server/responder.h"

namespace stillcached::bench {
namespace {

using client::Descriptor;

/// The limits on one request, and on the replies to what one recv returned.
constexpr std::size_t kInputBytes = 2 * Responder::kMaxValueBytes;
constexpr std::size_t kOutputBytes = std::size_t{16} << 20;

template <typename Result>
Result checked(Result result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

/// All connections share the two buffers, which so stay in the CPU's cache. A connection keeps
/// only what is left over, and reads nothing while it has unsent replies.
class NullServer {
 public:
  NullServer(std::uint16_t port, std::size_t value_bytes)
      : responder_(value_bytes),
        listener_(checked(socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0), "socket")),
        epoll_(checked(epoll_create1(0), "epoll_create1")) {
    // Accepted sockets inherit TCP_NODELAY.
    const int on = 1;
    checked(setsockopt(listener_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on), "setsockopt");
    checked(setsockopt(listener_.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on), "setsockopt");
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_port = htons(port);
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    checked(bind(listener_.get(), reinterpret_cast<sockaddr*>(&address), sizeof address), "bind");
    checked(listen(listener_.get(), SOMAXCONN), "listen");
    watch(EPOLL_CTL_ADD, listener_, EPOLLIN);
  }

  [[noreturn]] void run() {
    std::array<epoll_event, 256> events{};
    while (true) {
      const int ready = epoll_wait(epoll_.get(), events.data(), events.size(), -1);
      if (ready < 0 && errno == EINTR) continue;
      for (const epoll_event& event : std::span(events).first(checked(ready, "epoll_wait"))) {
        if (event.data.fd == listener_.get()) {
          accept_connection();
        } else {
          serve(connections_[event.data.fd]);
        }
      }
    }
  }

 private:
  struct Connection {
    Descriptor socket;
    std::string partial_request{};
    std::string unsent{};
  };

  void watch(int operation, const Descriptor& socket, std::uint32_t events) {
    epoll_event event = {.events = events, .data = {.fd = socket.get()}};
    checked(epoll_ctl(epoll_.get(), operation, socket.get(), &event), "epoll_ctl");
  }

  void accept_connection() {
    const int number = accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK);
    if (number < 0 && (errno == EAGAIN || errno == ECONNABORTED)) return;
    const auto position = static_cast<std::size_t>(checked(number, "accept"));
    if (position >= connections_.size()) connections_.resize(position + 1);
    connections_[position].socket = Descriptor(number);
    watch(EPOLL_CTL_ADD, connections_[position].socket, EPOLLIN);
  }

  void serve(Connection& connection) {
    try {
      if (!connection.unsent.empty()) {
        send_unsent(connection);
        return;
      }
      if (answer_requests(connection)) return;
    } catch (const std::runtime_error& error) {
      std::fprintf(stderr, "null_server: closing a connection: %s\n", error.what());
    }
    connection = Connection();
  }

  /// Returns false if the client has closed the connection.
  bool answer_requests(Connection& connection) {
    const std::size_t kept = connection.partial_request.copy(input_.data(), input_.size());
    if (kept == input_.size()) throw std::runtime_error("a request exceeds the input buffer");
    const ssize_t received = recv(connection.socket.get(), &input_[kept], input_.size() - kept, 0);
    if (received == 0) return false;
    if (received < 0 && errno == EAGAIN) return true;
    const std::string_view input(input_.data(), kept + checked(received, "recv"));

    const Responder::Answered answered = responder_.answer(input, output_);
    connection.partial_request = input.substr(answered.request_bytes);
    const std::string_view replies(output_.data(), answered.reply_bytes);
    if (replies.empty()) return true;
    connection.unsent = replies.substr(send_some(connection, replies));
    if (!connection.unsent.empty()) watch(EPOLL_CTL_MOD, connection.socket, EPOLLOUT);
    return true;
  }

  void send_unsent(Connection& connection) {
    connection.unsent.erase(0, send_some(connection, connection.unsent));
    if (connection.unsent.empty()) watch(EPOLL_CTL_MOD, connection.socket, EPOLLIN);
  }

  static std::size_t send_some(const Connection& connection, std::string_view bytes) {
    const ssize_t sent = send(connection.socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    return sent < 0 && errno == EAGAIN ? 0 : checked(sent, "send");
  }

  Responder responder_;
  Descriptor listener_;
  Descriptor epoll_;
  std::vector<Connection> connections_;  ///< by descriptor, so RLIMIT_NOFILE limits them
  std::vector<char> input_ = std::vector<char>(kInputBytes);
  std::vector<char> output_ = std::vector<char>(kOutputBytes);
};

std::size_t parse_argument(const std::string& name, const std::string& text, std::size_t limit) {
  std::size_t number = 0;
  const char* end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, number);
  if (parsed.ec == std::errc() && parsed.ptr == end && number <= limit) return number;
  throw std::invalid_argument(name + " is a number up to " + std::to_string(limit) + ", not " +
                              text);
}

}  // namespace
}  // namespace stillcached::bench

int main(int argc, char** argv) {
  using namespace stillcached::bench;
  try {
    if (argc != 3) throw std::invalid_argument("usage: null_server PORT VALUE_BYTES");
    const auto port = static_cast<std::uint16_t>(parse_argument("PORT", argv[1], UINT16_MAX));
    NullServer(port, parse_argument("VALUE_BYTES", argv[2], Responder::kMaxValueBytes)).run();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "null_server: %s\n", error.what());
    return 1;
  }
}
