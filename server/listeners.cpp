#include "server/listeners.h"

#include <algorithm>
#include <chrono>
#include <csignal>
#include <list>
#include <string_view>
#include <utility>

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ip/v6_only.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <fmt/core.h>

#include "protocol/words.h"
#include "server/logging.h"

namespace stillcached {
namespace {

namespace asio = boost::asio;
using asio::ip::tcp;
using boost::system::error_code;

constexpr int kBacklog = 1024;
constexpr auto kPauseAfterAcceptError = std::chrono::milliseconds(50);

std::string describe(const tcp::endpoint& endpoint) {
  const std::string host = endpoint.address().to_string();
  return fmt::format("{}:{}", endpoint.address().is_v6() ? "[" + host + "]" : host,
                     endpoint.port());
}

/// HOST, HOST:PORT, [IPV6]:PORT, or a bare IPv6 address.
std::pair<std::string_view, std::uint16_t> split_address(std::string_view address,
                                                         std::uint16_t default_port) {
  std::string_view host = address;
  std::optional<std::uint16_t> port = default_port;
  const std::size_t colon = address.rfind(':');
  if (colon != std::string_view::npos &&
      (address.find(':') == colon || address[colon - 1] == ']')) {
    host = address.substr(0, colon);
    port = protocol::parse_number<std::uint16_t>(address.substr(colon + 1));
  }
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  if (host.empty() || port.value_or(0) == 0) {
    throw UsageError(fmt::format("-l takes HOST or HOST:PORT, not '{}'", address));
  }
  return {host, *port};
}

struct Listener {
  explicit Listener(asio::io_context& io) : acceptor(io), pause(io) {}

  tcp::endpoint endpoint;
  tcp::acceptor acceptor;
  asio::steady_timer pause;
  bool is_failing = false;
};

}  // namespace

class Listeners::Loop {
 public:
  explicit Loop(const Options& options) : max_connections_(options.max_connections) {
    if (options.listen.empty()) {
      listen_on_all({{asio::ip::address_v4::loopback(), options.port},
                     {asio::ip::address_v6::loopback(), options.port}});
    }
    for (const std::string& address : options.listen) listen_on_all(resolve(address, options.port));
  }

  std::string addresses() const {
    std::string text;
    for (const Listener& listener : listeners_) {
      text += (text.empty() ? "" : ", ") + describe(listener.endpoint);
    }
    return text;
  }

  int serve(std::deque<Worker>& workers, ConnectionCounters& counters) {
    workers_ = &workers;
    counters_ = &counters;
    int stop_signal = 0;
    signals_.async_wait([&](error_code, int signal) {
      stop_signal = signal;
      io_.stop();
    });
    for (Listener& listener : listeners_) accept(listener);
    io_.run();
    listeners_.clear();
    return stop_signal;
  }

 private:
  std::vector<tcp::endpoint> resolve(std::string_view address, std::uint16_t default_port) {
    const auto [host, port] = split_address(address, default_port);
    error_code error;
    const auto results = tcp::resolver(io_).resolve(host, std::to_string(port),
                                                    tcp::resolver::numeric_service, error);
    if (error) {
      throw std::runtime_error(fmt::format("cannot listen on {}: {}", address, error.message()));
    }
    return {results.begin(), results.end()};
  }

  /// The endpoints of one name. Those that this machine lacks, often the IPv6 ones, are left out as
  /// long as another works.
  void listen_on_all(const std::vector<tcp::endpoint>& endpoints) {
    std::size_t lacking = 0;
    for (const tcp::endpoint& endpoint : endpoints) {
      try {
        listen_on(endpoint);
      } catch (const boost::system::system_error& failure) {
        const error_code error = failure.code();
        const bool is_lacking = error == boost::system::errc::address_not_available ||
                                error == boost::system::errc::address_family_not_supported;
        if (is_lacking && ++lacking < endpoints.size()) continue;
        throw std::runtime_error(fmt::format(
            "cannot listen on {}: {}{}", describe(endpoint), error.message(),
            error == asio::error::address_in_use ? "; stop that server or choose another -p" : ""));
      }
    }
  }

  void listen_on(const tcp::endpoint& endpoint) {
    if (std::ranges::find(listeners_, endpoint, &Listener::endpoint) != listeners_.end()) return;
    tcp::acceptor acceptor(io_, endpoint.protocol());
    acceptor.set_option(tcp::acceptor::reuse_address(true));
    // Accepted sockets inherit these two.
    acceptor.set_option(tcp::acceptor::keep_alive(true));
    acceptor.set_option(tcp::no_delay(true));
    if (endpoint.address().is_v6()) acceptor.set_option(asio::ip::v6_only(true));
    acceptor.bind(endpoint);
    acceptor.listen(kBacklog);
    Listener& listener = listeners_.emplace_back(io_);
    listener.endpoint = endpoint;
    listener.acceptor = std::move(acceptor);
  }

  void accept(Listener& listener) {
    listener.acceptor.async_accept([this, &listener](error_code error, tcp::socket socket) {
      if (error) return pause(listener, error);
      listener.is_failing = false;
      admit(std::move(socket), listener.endpoint.protocol().family());
      accept(listener);
    });
  }

  /// Out of descriptors, the waiting connection stays acceptable, and retrying at once would spin.
  void pause(Listener& listener, error_code error) {
    if (!std::exchange(listener.is_failing, true)) {
      counters_->accept_pauses.add();
      logging::warning(fmt::format("cannot accept connections for now: {}", error.message()));
    }
    listener.pause.expires_after(kPauseAfterAcceptError);
    listener.pause.async_wait([this, &listener](error_code) { accept(listener); });
  }

  void admit(tcp::socket socket, int address_family) {
    error_code error;
    if (counters_->open >= max_connections_) {
      counters_->rejected.add();
      logging::detail("refused a connection: -c allows no more");
      // A new socket's buffer is empty, so this does not block.
      socket.write_some(asio::buffer(std::string_view("ERROR Too many open connections\r\n")),
                        error);
      return;
    }
    if (logging::logs_connections()) {
      logging::connection(fmt::format("connection {} from {}", socket.native_handle(),
                                      describe(socket.remote_endpoint(error))));
    }
    ++counters_->open;
    counters_->accepted.add();
    Worker& worker = (*workers_)[counters_->accepted.value() % workers_->size()];
    worker.adopt(FileDescriptor(socket.release()), address_family);
  }

  const std::size_t max_connections_;
  asio::io_context io_{1};
  asio::signal_set signals_{io_, SIGTERM, SIGINT, SIGUSR1};
  std::list<Listener> listeners_;
  std::deque<Worker>* workers_ = nullptr;
  ConnectionCounters* counters_ = nullptr;
};

Listeners::Listeners(const Options& options) : loop_(std::make_unique<Loop>(options)) {}

Listeners::~Listeners() = default;

std::string Listeners::addresses() const { return loop_->addresses(); }

int Listeners::serve(std::deque<Worker>& workers, ConnectionCounters& counters) {
  return loop_->serve(workers, counters);
}

}  // namespace stillcached
