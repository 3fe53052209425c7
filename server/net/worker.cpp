#include "server/net/worker.h"

#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <climits>
#include <functional>
#include <list>
#include <thread>
#include <utility>
#include <vector>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <fmt/core.h>

#include "server/commands/pipeline.h"
#include "server/monitoring/trace.h"
#include "server/net/buffer_pool.h"
#include "server/net/connection.h"
#include "server/net/datagram_transport.h"
#include "server/net/readiness.h"
#include "server/net/transfer_queue.h"

namespace stillcached {
namespace {

namespace asio = boost::asio;
using namespace std::chrono_literals;
using boost::system::error_code;
using Need = Conversation::Need;
using State = Transfer::State;
using Wait = Connection::Wait;

/// Limiting a batch keeps its epoch short, and keeps the first connection's replies from waiting
/// for those of a thousand others.
constexpr std::size_t kConnectionsPerBatch = TransferQueue::kCapacity;
constexpr std::size_t kLeastReadBytes = std::size_t{4} << 10;
constexpr std::size_t kMostReadBytes = std::size_t{1} << 20;
constexpr auto kUpkeepInterval = 500ms;

/// Returns the space to read into. Repeated calls return the same span until the input changes.
std::span<char> room_to_read(Connection& connection) {
  std::size_t bytes = std::min(connection.missing_bytes, kMostReadBytes);
  if (bytes == 0) bytes = kLeastReadBytes;
  if (connection.is_datagram) bytes = DatagramTransport::kMaxRequestBytes;
  const std::span<char> room = connection.input.room(bytes);
  return room.first(std::min(room.size(), kMostReadBytes));
}

/// Returns how many bytes the socket has taken.
std::size_t send_parts(int socket, std::span<const std::string_view> parts) {
  static_assert(ZeroCopyValues::kMostOfferedParts <= IOV_MAX);
  std::array<iovec, ZeroCopyValues::kMostOfferedParts> vectors;
  std::ranges::transform(parts, vectors.begin(), [](std::string_view part) {
    return iovec{const_cast<char*>(part.data()), part.size()};
  });
  msghdr message{};
  message.msg_iov = vectors.data();
  message.msg_iovlen = parts.size();
  return std::max<ssize_t>(sendmsg(socket, &message, MSG_NOSIGNAL), 0);
}

}  // namespace

class Worker::Loop {
 public:
  Loop(const Services& services, std::size_t number)
      : options_(services.options),
        monitor_(services.monitor),
        counters_(monitor_.workers[number]),
        store_(services.store),
        pipeline_(services, counters_, std::bind_front(&Loop::send_at_once, this)),
        buffers_(options_, monitor_.network.buffered_bytes),
        transfers_(options_.network.may_use_io_uring, counters_.io_uring_transfers),
        thread_([this] { run(); }) {
    // The thread also does this, but it may start only after the server has reported being ready.
    beat();
  }

  ~Loop() {
    io_.stop();
    readiness_.interrupt();
    thread_.join();
    changes_.release();
  }

  void adopt(Arrival arrival) {
    asio::post(io_, [this, arrival = std::move(arrival)]() mutable {
      Connection& connection = connections_.emplace_front(arrival, options_);
      connection.place = connections_.begin();
      connection.last_progress = std::chrono::steady_clock::now();
      if (!readiness_.watch(connection.socket.get(), &connection))
        return close(connection, "error");
      // Wait instead of reading, because a TLS read would allocate before the client sends
      // anything.
      wait_for(Wait::for_input, connection);
    });
    readiness_.interrupt();
  }

 private:
  /// Connections that wait for something that has no descriptor, and so are retried on a timer.
  struct Pollers {
    Pollers(asio::io_context& io, std::chrono::microseconds period) : interval(period), timer(io) {}

    const std::chrono::microseconds interval;
    asio::steady_timer timer;
    std::vector<Connection*> connections;
  };

  void run() {
    pthread_setname_np(pthread_self(), "worker");
    upkeep();
    await_changes();
    io_.run();
    while (!connections_.empty()) close(connections_.front(), "shutdown");
  }

  void await_changes() {
    if (std::exchange(awaits_changes_, true)) return;
    changes_.async_wait(asio::posix::descriptor_base::wait_read, [this](error_code) {
      awaits_changes_ = false;
      if (!is_turn_due_) run_turn();
    });
  }

  void make_ready(Connection& connection) {
    connection.wait = Wait::none;
    ready_.push_back(&connection);
    post_turn();
  }

  void post_turn() {
    if (!std::exchange(is_turn_due_, true)) asio::post(io_, [this] { run_turn(); });
  }

  /// How long a turn may block in epoll. If the worker waits for nothing but sockets, blocking
  /// there and not in Asio saves a lone client one system call between its request and the reply.
  std::chrono::milliseconds timeout() const {
    const bool has_other_work = !ready_.empty() || !held_.empty() ||
                                !space_pollers_.connections.empty() ||
                                !watchers_.connections.empty();
    return has_other_work ? 0ms : kUpkeepInterval / 5;
  }

  void note_changes() {
    for (const Readiness::Change& change : readiness_.take_changes(timeout())) {
      if (change.owner() == nullptr) continue;
      auto& connection = *static_cast<Connection*>(change.owner());
      connection.has_unread_input |= change.has_input();
      connection.has_broken_reads |= change.breaks_reads();
      if (connection.wait == Wait::none) continue;
      if (connection.wait == Wait::for_input ? change.has_input() : change.has_room()) {
        make_ready(connection);
      }
    }
  }

  void run_turn() {
    is_turn_due_ = true;
    note_changes();
    now_ = std::chrono::steady_clock::now();
    unix_time_ = monitor_.clock.now();
    std::swap(ready_, in_turn_);
    for (Connection* connection : in_turn_) {
      if (connection->has_lost_its_login()) {
        close_for_lost_login(*connection);
      } else if (!connection->reason_to_close.empty()) {
        take_leave(*connection);
      } else if (!connection->output.empty()) {
        send_alone(*connection);
      } else if (connection->need == Need::events) {
        pass_on_events(*connection);
      } else {
        connection->need == Need::input ? queue_read(*connection) : join_batch(*connection);
        if (batch_.size() + transferring_.size() == kConnectionsPerBatch) run_batch();
      }
    }
    run_batch();
    is_turn_due_ = false;
    ready_.empty() && in_turn_.empty() ? await_changes() : post_turn();
    in_turn_.clear();
  }

  void join_batch(Connection& connection) {
    connection.show(SocketState::running);
    buffers_.lend(connection.output);
    batch_.push_back(&connection);
  }

  void run_batch() {
    finish_transfers(&Loop::after_read);
    if (batch_.empty()) return;
    pipeline_.run_batch(batch_);
    // Connections that did not run because the batch's output was full have nothing to write, so
    // the loop below queues them first for the next turn. Connections that have already sent
    // zero-copy values may have nothing to write either. Move those to the end, so that they do not
    // get ahead.
    for (Conversation* sender : sent_at_once_) {
      std::erase(batch_, sender);
      batch_.push_back(sender);
    }
    sent_at_once_.clear();
    for (Conversation* conversation : batch_) {
      auto& connection = static_cast<Connection&>(*conversation);
      if (connection.need == Need::turn) counters_.conn_yields.add();
      if (!has_write(connection)) continue;
      transfers_.add_write(*connection.transport, connection.output.bytes());
      transferring_.push_back(&connection);
    }
    batch_.clear();
    finish_transfers(&Loop::after_write);
    enforce_buffer_limit();
  }

  void finish_transfers(void (Loop::*go_on_after)(Connection&, Transfer)) {
    const std::span<const Transfer> results = transfers_.run();
    for (std::size_t number = 0; number < results.size(); ++number) {
      (this->*go_on_after)(*transferring_[number], results[number]);
    }
    transferring_.clear();
  }

  /// A connection is read only when all its earlier requests are answered and the replies are sent.
  /// That is what bounds both of its buffers.
  void queue_read(Connection& connection) {
    buffers_.lend(connection.input);
    transfers_.add_read(*connection.transport, room_to_read(connection));
    transferring_.push_back(&connection);
  }

  void after_read(Connection& connection, Transfer transfer) {
    if (transfer.state != State::done) return wait_or_close(connection, transfer.state);
    connection.has_unread_input =
        connection.has_broken_reads || transfer.bytes == room_to_read(connection).size();
    connection.input.commit(transfer.bytes);
    counters_.bytes_read.add(transfer.bytes);
    connection.last_progress = connection.last_input = now_;
    connection.entry->last_active.store(unix_time_, std::memory_order_relaxed);
    join_batch(connection);
  }

  /// Returns whether the connection has output that may be sent now. If it has no output, this
  /// moves it on to its next step; if its output awaits a sync, this holds it.
  bool has_write(Connection& connection) {
    if (connection.output.empty()) {
      record_latency(connection);
      go_on(connection);
      return false;
    }
    if (store_.is_synced(connection.awaited_sync)) return true;
    hold(connection);
    return false;
  }

  void send_alone(Connection& connection) {
    if (!has_write(connection)) return;
    after_write(connection, connection.transport->write(connection.output.bytes()));
  }

  /// Sends output that contains zero-copy values. This runs inside a batch, so it neither closes
  /// nor requeues the connection. If the send fails, the later write of the rest meets the same
  /// error.
  std::size_t send_at_once(Conversation& conversation, std::span<const std::string_view> parts) {
    auto& connection = static_cast<Connection&>(conversation);
    if (!store_.is_synced(connection.awaited_sync)) return 0;
    const std::size_t bytes = send_parts(connection.socket.get(), parts);
    count_written(connection, bytes);
    sent_at_once_.push_back(&connection);
    return bytes;
  }

  void count_written(Connection& connection, std::size_t bytes) {
    counters_.bytes_written.add(bytes);
    if (bytes > 0) connection.last_progress = now_;
  }

  void after_write(Connection& connection, Transfer transfer) {
    record_latency(connection);
    connection.output.consume(transfer.bytes);
    count_written(connection, transfer.bytes);
    if (transfer.state == State::done) return go_on(connection);
    // The client may never read, so release the pool space of any large write that it has begun. If
    // the client does read, that write starts over.
    pipeline_.abandon(connection);
    connection.is_datagram ? end_datagram(connection) : wait_or_close(connection, transfer.state);
  }

  void record_latency(Connection& connection) {
    if (!options_.metrics || connection.finished_commands == 0) return;
    counters_.latencies.record(std::chrono::steady_clock::now() - connection.last_input,
                               std::exchange(connection.finished_commands, 0));
  }

  /// Holds the connection's output until its sync has finished. The connection is not read
  /// meanwhile, so it never holds more than one turn's output.
  void hold(Connection& connection) {
    connection.show(SocketState::writing);
    buffers_.trim(connection);
    held_.push_back(&connection);
    counters_.replies_held.add();
    awaits_sync_ = true;
    store_.request_sync(connection.awaited_sync);
    // The sync may have finished before `awaits_sync_` was set, and then no notification will come.
    if (store_.is_synced(connection.awaited_sync)) on_sync_done();
  }

  /// Thread-safe.
  void on_sync_done() {
    if (awaits_sync_.exchange(false)) asio::post(io_, [this] { release_held(); });
  }

  void release_held() {
    awaits_sync_ = true;
    std::erase_if(held_, [this](Connection* connection) {
      const bool is_durable = store_.is_synced(connection->awaited_sync);
      if (is_durable) make_ready(*connection);
      return is_durable;
    });
    if (held_.empty()) awaits_sync_ = false;
  }

  /// Moves the connection on to whatever it needs next. Requires that all its output is sent.
  void go_on(Connection& connection) {
    buffers_.trim(connection);
    const Need need = connection.need;
    if (need == Need::turn) return make_ready(connection);
    if (need == Need::space) return poll(connection, space_pollers_);
    if (need == Need::events) {
      connection.show(SocketState::watching);
      return poll(connection, watchers_);
    }
    if (connection.is_datagram) return end_datagram(connection);
    if (need == Need::close) {
      connection.transport->say_goodbye();
      return close(connection, "normal");
    }
    const Transport& transport = *connection.transport;
    if (transport.plain_socket() >= 0) {
      return connection.has_unread_input ? make_ready(connection)
                                         : wait_for(Wait::for_input, connection);
    }
    transport.has_work() ? make_ready(connection) : wait_or_close(connection, State::awaits_input);
  }

  /// Resets the port's state. Nothing may carry over to the next datagram, which may come from
  /// another client.
  void end_datagram(Connection& port) {
    buffers_.release(port);
    port.parser = protocol::Parser(port.framing, options_.limits.value_bytes);
    port.encoder = {};
    port.pending = {};
    port.scan.reset();
    port.need = Need::input;
    make_ready(port);
  }

  /// Sends a watcher its queued events. Its input is read only to notice when it closes.
  void pass_on_events(Connection& watcher) {
    watcher.input = {};
    std::array<char, kLeastReadBytes> ignored;
    const State state = watcher.transport->read(ignored).state;
    if (state == State::closed || state == State::failed) return wait_or_close(watcher, state);
    buffers_.lend(watcher.output);
    monitor_.watchers.drain(watcher.subscription, watcher.output);
    send_alone(watcher);
  }

  void wait_or_close(Connection& connection, State state) {
    if (state == State::closed || state == State::failed) {
      return close(connection, state == State::closed ? "normal" : "error");
    }
    buffers_.trim(connection);
    const bool wants_room = state == State::awaits_room;
    // TLS and UDP transports do not say whether they have drained the socket, so ask epoll again.
    if (wants_room || connection.transport->plain_socket() < 0) {
      readiness_.look_again(connection.socket.get(), &connection, wants_room);
    }
    wait_for(wants_room ? Wait::for_room : Wait::for_input, connection);
  }

  static void wait_for(Wait wait, Connection& connection) {
    const SocketState reading =
        connection.input.empty() ? SocketState::waiting : SocketState::reading;
    connection.show(wait == Wait::for_input ? reading : SocketState::writing);
    connection.wait = wait;
  }

  void poll(Connection& connection, Pollers& pollers) {
    pollers.connections.push_back(&connection);
    if (pollers.connections.size() > 1) return;
    pollers.timer.expires_after(pollers.interval);
    pollers.timer.async_wait([this, &pollers](error_code) {
      for (Connection* waiting : pollers.connections) make_ready(*waiting);
      pollers.connections.clear();
    });
  }

  /// While the buffers are over their limit, drops connections that hold buffers and wait for their
  /// client, starting with the one that has made no progress for the longest.
  void enforce_buffer_limit() {
    if (!buffers_.is_over_limit()) return;
    std::vector<Connection*> holders;
    for (Connection& connection : connections_) {
      if (connection.awaits_client() && connection.counted_bytes > 0)
        holders.push_back(&connection);
    }
    std::ranges::sort(holders, {}, &Connection::last_progress);
    for (auto holder = holders.begin(); holder != holders.end() && buffers_.is_over_limit();
         ++holder) {
      drop_for_buffers(**holder);
    }
  }

  void drop_for_buffers(Connection& connection) {
    counters_.read_buf_oom.add();
    logging::detail(fmt::format("dropped connection {}: read_buf_mem_limit allows no more buffers",
                                connection.descriptor));
    // Send an error only between replies. Otherwise the client would read it as part of a reply.
    if (connection.output.empty()) {
      connection.refuse(protocol::Fault::buffers_full, protocol::Outcome::ok);
      connection.transport->write(connection.output.bytes());
    }
    buffers_.release(connection);
    connection.reason_to_close = "error";
    make_ready(connection);
  }

  void beat() { counters_.last_heartbeat = std::chrono::steady_clock::now(); }

  void upkeep() {
    beat();
    counters_.spare_buffers = buffers_.spare_count();
    counters_.spare_buffer_bytes = buffers_.spare_bytes();
    enforce_buffer_limit();
    if (options_.requires_authentication()) {
      for (Connection& connection : connections_) {
        if (connection.awaits_client() && connection.has_lost_its_login()) make_ready(connection);
      }
    }
    if (const std::chrono::seconds limit(options_.limits.idle_seconds); limit > 0s) {
      const Connection::Time cutoff = std::chrono::steady_clock::now() - limit;
      for (Connection& connection : connections_) {
        // A connection with unsent output never counts as idle, because the socket's buffer hides
        // the progress of a client that reads slowly.
        if (!connection.awaits_client() || !connection.output.empty() ||
            connection.last_progress > cutoff)
          continue;
        counters_.idle_kicks.add();
        connection.reason_to_close = "idle_timeout";
        make_ready(connection);
      }
    }
    upkeep_timer_.expires_after(kUpkeepInterval);
    upkeep_timer_.async_wait([this](error_code) { upkeep(); });
  }

  void close_for_lost_login(Connection& connection) {
    logging::detail(fmt::format("closed connection {}: its login is gone", connection.descriptor));
    connection.reason_to_close = "error";
    take_leave(connection);
  }

  void take_leave(Connection& connection) {
    connection.transport->say_goodbye();
    close(connection, connection.reason_to_close);
  }

  void close(Connection& connection, std::string_view reason) {
    connection.subscription.reset();
    if (!connection.is_datagram) trace_closed(monitor_, *connection.entry, reason);
    pipeline_.abandon(connection);
    buffers_.release(connection);
    readiness_.forget(connection.socket.get());
    connections_.erase(connection.place);
  }

  const Options& options_;
  Monitor& monitor_;
  WorkerCounters& counters_;
  Store& store_;
  Pipeline pipeline_;
  BufferPool buffers_;
  TransferQueue transfers_;
  Readiness readiness_;
  /// Only the worker's thread does I/O through this context. Other threads only post to it.
  asio::io_context io_{BOOST_ASIO_CONCURRENCY_HINT_UNSAFE_IO};
  asio::posix::stream_descriptor changes_{io_, readiness_.descriptor()};
  asio::steady_timer upkeep_timer_{io_};
  Pollers space_pollers_{io_, 200us};
  Pollers watchers_{io_, 10ms};
  std::list<Connection> connections_;
  std::vector<Connection*> ready_;
  std::vector<Connection*> in_turn_;
  std::vector<Conversation*> batch_;
  std::vector<Conversation*> sent_at_once_;
  /// The connections that have a transfer queued in `transfers_`, in the same order.
  std::vector<Connection*> transferring_;
  /// The connections whose output waits for a sync.
  std::vector<Connection*> held_;
  std::atomic<bool> awaits_sync_{false};
  Store::SyncListener sync_listener_ = store_.listen_to_syncs([this] { on_sync_done(); });
  // When the turn began.
  Connection::Time now_;
  UnixTime unix_time_ = 0;
  bool is_turn_due_ = false;  ///< a turn is posted or running
  bool awaits_changes_ = false;
  std::thread thread_;
};

Worker::Worker(const Services& services, std::size_t number)
    : loop_(std::make_unique<Loop>(services, number)) {}

Worker::~Worker() = default;

void Worker::adopt(Arrival arrival) { loop_->adopt(std::move(arrival)); }

}  // namespace stillcached
