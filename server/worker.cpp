#include "server/worker.h"

#include <pthread.h>

#include <algorithm>
#include <chrono>
#include <list>
#include <thread>
#include <utility>
#include <vector>

#include <boost/asio/basic_stream_socket.hpp>
#include <boost/asio/bind_allocator.hpp>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/generic/stream_protocol.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <fmt/core.h>

#include "server/buffer_pool.h"
#include "server/handler_memory.h"
#include "server/logging.h"
#include "server/pipeline.h"

namespace stillcached {
namespace {

namespace asio = boost::asio;
using boost::system::error_code;
using Need = Conversation::Need;
using Socket =
    asio::basic_stream_socket<asio::generic::stream_protocol, asio::io_context::executor_type>;

/// Keeps an epoch short, and the first connection's replies from waiting for the thousandth's.
constexpr std::size_t kConnectionsPerBatch = 64;
constexpr std::size_t kLeastReadBytes = std::size_t{4} << 10;
constexpr std::size_t kMostReadBytes = std::size_t{1} << 20;
constexpr auto kSpaceRetryInterval = std::chrono::microseconds(200);

/// At any time it is in exactly one place: waiting on its socket, in a queue of its worker, or in
/// the turn. It is closed only in the turn, so nothing else needs to keep it alive.
struct Connection : Conversation {
  Connection(asio::io_context& io, std::size_t max_value_bytes)
      : Conversation(max_value_bytes), socket(io) {}

  HandlerMemory wait_memory;
  Socket socket;
  std::list<Connection>::iterator place;
};

}  // namespace

class Worker::Loop {
 public:
  Loop(std::size_t number, Store& store, Statistics& statistics, const Options& options)
      : max_value_bytes_(options.max_value_bytes),
        counters_(statistics.worker(number)),
        connection_counters_(statistics.connections()),
        pipeline_(store, statistics, counters_, options.max_value_bytes),
        thread_([this] { run(); }) {}

  ~Loop() {
    io_.stop();
    thread_.join();
  }

  void adopt(FileDescriptor socket, int address_family) {
    asio::post(io_, [this, socket = std::move(socket), address_family]() mutable {
      Connection& connection = connections_.emplace_front(io_, max_value_bytes_);
      connection.place = connections_.begin();
      error_code error;
      error = connection.socket.assign({address_family, 0}, socket.get(), error);
      if (!error) {
        socket.release();
        error = connection.socket.non_blocking(true, error);
      }
      error ? close(connection) : make_ready(connection);
    });
  }

 private:
  void run() {
    pthread_setname_np(pthread_self(), "worker");
    auto keep_running = asio::make_work_guard(io_);
    io_.run();

    // Pending waits live inside their connections, so they must end before those do.
    is_stopping_ = true;
    keep_running.reset();
    for (Connection& connection : connections_) {
      error_code error;
      error = connection.socket.close(error);
    }
    io_.restart();
    io_.poll();
    while (!connections_.empty()) close(connections_.front());
  }

  /// The turn is queued behind the other sockets that the same poll found ready.
  void make_ready(Connection& connection) {
    if (is_stopping_) return;
    if (ready_.empty()) asio::post(io_, [this] { run_turn(); });
    ready_.push_back(&connection);
  }

  void run_turn() {
    if (is_stopping_) return;
    std::swap(ready_, in_turn_);
    for (Connection* connection : in_turn_) {
      if (!connection->output.empty()) {
        send_and_go_on(*connection);
      } else if (connection->need != Need::input || receive(*connection)) {
        buffers_.lend(connection->output);
        batch_.push_back(connection);
        if (batch_.size() == kConnectionsPerBatch) run_batch();
      }
    }
    run_batch();
    in_turn_.clear();
  }

  void run_batch() {
    if (batch_.empty()) return;
    pipeline_.run_turn(batch_);
    for (Conversation* conversation : batch_) {
      if (conversation->need == Need::turn) counters_.conn_yields.add();
      send_and_go_on(static_cast<Connection&>(*conversation));
    }
    batch_.clear();
  }

  /// Reading only when all earlier requests are answered and sent is what bounds both buffers.
  /// Returns false if the connection now waits, or is closed.
  bool receive(Connection& connection) {
    buffers_.lend(connection.input);
    const std::span<char> room = connection.input.room(
        std::clamp(connection.missing_bytes, kLeastReadBytes, kMostReadBytes));
    error_code error;
    const std::size_t bytes = connection.socket.read_some(
        asio::buffer(room.data(), std::min(room.size(), kMostReadBytes)), error);
    if (error) {
      error == asio::error::would_block ? wait(connection, Socket::wait_read) : close(connection);
      return false;
    }
    connection.input.commit(bytes);
    counters_.bytes_read.add(bytes);
    return true;
  }

  void send_and_go_on(Connection& connection) {
    if (!connection.output.empty()) {
      error_code error;
      const std::size_t bytes =
          connection.socket.write_some(asio::buffer(connection.output.bytes()), error);
      if (error && error != asio::error::would_block) return close(connection);
      connection.output.consume(bytes);
      counters_.bytes_written.add(bytes);
    }
    if (!connection.output.empty()) {
      // The client may never read. A large write that it has begun will start over if it does.
      pipeline_.abandon(connection);
      return wait(connection, Socket::wait_write);
    }
    buffers_.reclaim(connection.output);
    switch (connection.need) {
      case Need::input:
        return wait(connection, Socket::wait_read);
      case Need::turn:
        return make_ready(connection);
      case Need::space:
        return park(connection);
      case Need::close:
        return close(connection);
    }
  }

  /// An error wakes the connection like data does, and its next read or write reports it.
  void wait(Connection& connection, Socket::wait_type event) {
    buffers_.reclaim(connection.input);
    connection.socket.async_wait(
        event, asio::bind_allocator(HandlerAllocator<std::byte>(connection.wait_memory),
                                    [this, &connection](error_code) { make_ready(connection); }));
  }

  void park(Connection& connection) {
    parked_.push_back(&connection);
    if (parked_.size() > 1) return;
    retry_timer_.expires_after(kSpaceRetryInterval);
    retry_timer_.async_wait([this](error_code) {
      for (Connection* parked : parked_) make_ready(*parked);
      parked_.clear();
    });
  }

  void close(Connection& connection) {
    if (logging::logs_connections()) {
      logging::connection(fmt::format("connection {} closed", connection.socket.native_handle()));
    }
    pipeline_.abandon(connection);
    // Before the client can see the close, so that it may connect again at the limit.
    --connection_counters_.open;
    connections_.erase(connection.place);
  }

  const std::size_t max_value_bytes_;
  WorkerCounters& counters_;
  ConnectionCounters& connection_counters_;
  Pipeline pipeline_;
  BufferPool buffers_;
  /// Only this thread touches its sockets; others only post.
  asio::io_context io_{BOOST_ASIO_CONCURRENCY_HINT_UNSAFE_IO};
  asio::steady_timer retry_timer_{io_};
  std::list<Connection> connections_;
  std::vector<Connection*> ready_;
  std::vector<Connection*> in_turn_;
  std::vector<Connection*> parked_;
  std::vector<Conversation*> batch_;
  bool is_stopping_ = false;
  std::thread thread_;
};

Worker::Worker(std::size_t number, Store& store, Statistics& statistics, const Options& options)
    : loop_(std::make_unique<Loop>(number, store, statistics, options)) {}

Worker::~Worker() = default;

void Worker::adopt(FileDescriptor socket, int address_family) {
  loop_->adopt(std::move(socket), address_family);
}

}  // namespace stillcached
