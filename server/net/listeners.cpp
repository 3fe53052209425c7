#include "server/net/listeners.h"

#include <chrono>
#include <csignal>
#include <list>
#include <string_view>
#include <system_error>
#include <utility>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>
#include <fmt/core.h>

#include "server/monitoring/trace.h"
#include "server/net/datagram_transport.h"
#include "server/net/signals.h"

namespace stillcached {
namespace {

namespace asio = boost::asio;
using boost::system::error_code;

constexpr std::chrono::microseconds kPauseAfterAcceptError = std::chrono::milliseconds(50);
/// After this many accepts, signals and the other listeners get their turn.
constexpr int kAcceptsPerTurn = 64;

}  // namespace

class Listeners::Loop {
 public:
  Loop(const Limits& limits, Monitor& monitor, TlsContext* tls)
      : limits_(limits), monitor_(monitor), counters_(monitor.network), tls_(tls) {}

  ~Loop() { signal_waiter_.release(); }

  void add(ServerSocket socket) { listeners_.emplace_back(io_, std::move(socket)); }

  std::string addresses() const {
    std::string text;
    for (const Listener& listener : listeners_) {
      text += (text.empty() ? "" : ", ") + listener.socket.endpoint.address();
      if (listener.socket.is_datagram()) text += " (UDP)";
      if (listener.socket.tls != TlsPolicy::off) text += " (TLS)";
    }
    return text;
  }

  void repeat(std::chrono::microseconds period, std::function<void()> action) {
    repeater_.expires_after(period);
    repeater_.async_wait([this, period, action = std::move(action)](error_code) mutable {
      action();
      repeat(period, std::move(action));
    });
  }

  int serve(std::deque<Worker>& workers, const std::function<void()>& on_hangup) {
    workers_ = &workers;
    await_signal(on_hangup);
    for (Listener& listener : listeners_) start(listener);
    io_.run();
    for (Listener& listener : listeners_) {
      listener.entry.reset();
      listener.socket.file = {};
      listener.acceptor.close();
    }
    return stop_signal_;
  }

 private:
  struct Listener {
    Listener(asio::io_context& io, ServerSocket opened)
        : socket(std::move(opened)), acceptor(io), pause(io) {}

    ServerSocket socket;
    asio::posix::stream_descriptor acceptor;
    asio::steady_timer pause;
    ConnectionTable::Ticket entry;
    bool is_failing = false;
  };

  void await_signal(const std::function<void()>& on_hangup) {
    signal_waiter_.async_wait(asio::posix::descriptor_base::wait_read, [&, this](error_code) {
      while (const std::optional<int> signal = signals_.take()) {
        if (*signal != SIGHUP) {
          stop_signal_ = *signal;
          return io_.stop();
        }
        on_hangup();
      }
      await_signal(on_hangup);
    });
  }

  void start(Listener& listener) {
    ServerSocket& socket = listener.socket;
    const int descriptor = socket.descriptor.get();
    ConnectionTable::Ticket entry =
        monitor_.connections.add(descriptor, socket.endpoint, nullptr, monitor_.clock.now());
    if (socket.is_datagram()) {
      return hand_over({std::move(socket.descriptor),
                        std::make_unique<DatagramTransport>(descriptor), std::move(entry),
                        socket.framing, true});
    }
    listener.entry = std::move(entry);
    listener.acceptor.assign(descriptor);
    socket.descriptor.release();
    await_clients(listener);
  }

  void await_clients(Listener& listener) {
    listener.acceptor.async_wait(asio::posix::descriptor_base::wait_read,
                                 [this, &listener](error_code) { accept_some(listener); });
  }

  void accept_some(Listener& listener) {
    for (int count = 0; count < kAcceptsPerTurn; ++count) {
      sockaddr_storage address{};
      socklen_t address_bytes = sizeof(address);
      FileDescriptor client(accept4(listener.acceptor.native_handle(),
                                    reinterpret_cast<sockaddr*>(&address), &address_bytes,
                                    SOCK_NONBLOCK | SOCK_CLOEXEC));
      const int error = client ? 0 : errno;
      if (error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM) {
        return pause(listener, error);
      }
      if (std::exchange(listener.is_failing, false)) --counters_.paused_listeners;
      if (error == EAGAIN) break;
      // Any other error concerns only one client, which has already gone.
      if (client) admit(std::move(client), address, listener.socket);
    }
    await_clients(listener);
  }

  /// Stops accepting for a short while. When the process is out of descriptors, the connection
  /// stays in the backlog, so retrying at once would spin.
  void pause(Listener& listener, int error) {
    if (!std::exchange(listener.is_failing, true)) {
      ++counters_.paused_listeners;
      counters_.accept_pauses.add();
      warn_now_and_then(fmt::format("cannot accept connections for now: {}; raise ulimit -n",
                                    std::generic_category().message(error)));
    }
    counters_.paused_microseconds.add(kPauseAfterAcceptError.count());
    listener.pause.expires_after(kPauseAfterAcceptError);
    listener.pause.async_wait([this, &listener](error_code) { accept_some(listener); });
  }

  void warn_now_and_then(std::string_view message) {
    const auto now = std::chrono::steady_clock::now();
    if (now < next_warning_) return;
    next_warning_ = now + std::chrono::minutes(1);
    logging::warning(message);
  }

  void admit(FileDescriptor client, const sockaddr_storage& address, const ServerSocket& via) {
    const int descriptor = client.get();
    if (monitor_.connections.client_count() >= limits_.connections) {
      counters_.rejected.add();
      logging::detail("refused a connection: -c allows no more");
      StreamTransport(descriptor).write("ERROR Too many open connections\r\n");
      return;
    }
    std::unique_ptr<Transport> transport = via.tls == TlsPolicy::off
                                               ? std::make_unique<StreamTransport>(descriptor)
                                               : tls_->wrap(descriptor, via.tls);
    if (!transport) return counters_.rejected.add();
    // The client may have connected before this process could set the listener's options.
    if (via.is_inherited && address.ss_family != AF_UNIX) set_tcp_options(descriptor);
    counters_.accepted.add();
    ConnectionTable::Ticket entry = monitor_.connections.add(
        descriptor, address.ss_family == AF_UNIX ? via.endpoint : endpoint_of(address, false),
        &via.endpoint, monitor_.clock.now());
    trace_opened(monitor_, *entry);
    hand_over({std::move(client), std::move(transport), std::move(entry), via.framing});
  }

  void hand_over(NewConnection connection) {
    (*workers_)[handed_over_++ % workers_->size()].adopt(std::move(connection));
  }

  const Limits& limits_;
  Monitor& monitor_;
  NetworkCounters& counters_;
  TlsContext* const tls_;
  asio::io_context io_{1};
  Signals signals_;
  asio::posix::stream_descriptor signal_waiter_{io_, signals_.descriptor()};
  asio::steady_timer repeater_{io_};
  std::list<Listener> listeners_;
  std::deque<Worker>* workers_ = nullptr;
  std::size_t handed_over_ = 0;
  std::chrono::steady_clock::time_point next_warning_;
  int stop_signal_ = 0;
};

Listeners::Listeners(const Limits& limits, Monitor& monitor, TlsContext* tls)
    : loop_(std::make_unique<Loop>(limits, monitor, tls)) {}

Listeners::~Listeners() = default;

void Listeners::add(ServerSocket socket) { loop_->add(std::move(socket)); }

std::string Listeners::addresses() const { return loop_->addresses(); }

void Listeners::repeat(std::chrono::microseconds period, std::function<void()> action) {
  loop_->repeat(period, std::move(action));
}

int Listeners::serve(std::deque<Worker>& workers, const std::function<void()>& on_hangup) {
  return loop_->serve(workers, on_hangup);
}

}  // namespace stillcached
