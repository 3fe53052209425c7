#include "server/net/turn_runner.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <climits>
#include <utility>

#include "server/net/datagram_transport.h"

namespace stillcached {
namespace {

using Need = Conversation::Need;
using State = Transfer::State;
using Verdict = replication::ClientGate::Verdict;

constexpr std::size_t kLeastReadBytes = std::size_t{4} << 10;
constexpr std::size_t kMostReadBytes = std::size_t{1} << 20;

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

/// Returns what `stats slow` calls the wait, or nothing if no request is waiting.
std::optional<insight::Delay> delay_of(Wait wait, const Connection& connection,
                                       const Pipeline& pipeline) {
  using insight::Delay;
  switch (wait) {
    case Wait::room:
      return Delay::client;
    case Wait::sync:
      return Delay::sync;
    case Wait::replicas:
    case Wait::promotion:
      return Delay::replica;
    case Wait::space:
      return pipeline.waits_for_replication() ? Delay::replica : Delay::space;
    case Wait::pages:
      return connection.pending.tier_read ? Delay::ssd : Delay::disk;
    case Wait::none:
    case Wait::input:
    case Wait::events:
      break;
  }
  return std::nullopt;
}

}  // namespace

TurnRunner::TurnRunner(const Services& services, WorkerCounters& counters, const Parts& parts)
    : options_(services.options),
      monitor_(services.monitor),
      store_(services.store),
      gate_(services.replication->gate()),
      counters_(counters),
      pipeline_(parts.pipeline),
      buffers_(parts.buffers),
      scheduler_(parts.scheduler),
      connections_(parts.connections),
      limits_(parts.limits),
      transfers_(options_.network.may_use_io_uring, counters.io_uring_transfers) {}

void TurnRunner::run(ConnectionQueue& ready) {
  ran_at_ = now_ = std::chrono::steady_clock::now();
  unix_time_ = monitor_.clock.now();
  while (!ready.empty()) {
    Connection& connection = ready.front();
    ready.pop_front();
    connection.timing.end_wait(now_);
    if (connection.has_lost_its_login()) {
      limits_.close_for_lost_login(connection);
    } else if (!connection.output.empty()) {
      send_alone(connection);
    } else if (connection.need == Need::events) {
      send_events(connection);
    } else if (connection.need == Need::input) {
      queue_read(connection);
    } else {
      join_batch(connection);
    }
    if (batch_.size() + transferring_.size() == kConnectionsPerBatch) serve_batch();
  }
  serve_batch();
}

void TurnRunner::queue_read(Connection& connection) {
  buffers_.lend(connection.input);
  transfers_.add_read(*connection.transport, room_to_read(connection));
  transferring_.push_back(&connection);
}

void TurnRunner::after_read(Connection& connection, Transfer transfer) {
  if (transfer.state != State::done) return park_or_close(connection, transfer.state);
  connection.has_unread_input =
      connection.may_read_short || transfer.bytes == room_to_read(connection).size();
  connection.input.commit(transfer.bytes);
  counters_.bytes_read.add(transfer.bytes);
  connection.last_progress = connection.last_input = now_;
  connection.entry->last_active.store(unix_time_, std::memory_order_relaxed);
  join_batch(connection);
}

void TurnRunner::join_batch(Connection& connection) {
  connection.show_state(SocketState::running);
  buffers_.lend(connection.output);
  batch_.push_back(&connection);
}

void TurnRunner::serve_batch() {
  // The connections whose read brings input join those that had requests left.
  run_transfers(&TurnRunner::after_read);
  if (batch_.empty()) return;
  pipeline_.run_batch(batch_);
  ran_at_ = std::chrono::steady_clock::now();
  // The next turn should begin with the connections that the batch had no room for. The loop below
  // wakes those first, because they have nothing to write. But neither may a connection that has
  // sent its output during the batch, so such connections are moved to the end.
  for (Conversation* sender : sent_during_batch_) {
    std::erase(batch_, sender);
    batch_.push_back(sender);
  }
  sent_during_batch_.clear();
  for (Conversation* conversation : batch_) {
    auto& connection = static_cast<Connection&>(*conversation);
    if (connection.need == Need::turn) counters_.conn_yields.add();
    if (may_send(connection)) {
      transfers_.add_write(*connection.transport, connection.output.bytes());
      transferring_.push_back(&connection);
    } else {
      finish_without_sending(connection);
    }
  }
  batch_.clear();
  run_transfers(&TurnRunner::after_write);
  limits_.enforce_buffer_limit();
}

void TurnRunner::after_write(Connection& connection, Transfer transfer) {
  record_latency(connection);
  connection.output.consume(transfer.bytes);
  count_written(connection, transfer.bytes);
  if (transfer.state == State::done) return schedule_next_step(connection);
  // The client may never read, so release the pool space of any large write that it has begun. If
  // the client does read, that write starts over.
  pipeline_.abandon(connection);
  connection.is_datagram ? end_datagram(connection) : park_or_close(connection, transfer.state);
}

void TurnRunner::run_transfers(void (TurnRunner::*after)(Connection&, Transfer)) {
  const std::span<const Transfer> results = transfers_.run();
  for (std::size_t number = 0; number < results.size(); ++number) {
    (this->*after)(*transferring_[number], results[number]);
  }
  transferring_.clear();
}

bool TurnRunner::may_send(Connection& connection) const {
  if (connection.output.empty() || !store_.is_synced(connection.awaited_sync)) return false;
  if (connection.hold.tenure == 0) return true;
  // The requests have run by now. If the lease holds at this moment, no other node was the primary
  // when they ran, and it does not matter how long the output then takes to leave.
  if (gate_.judge(connection.hold) != Verdict::send) return false;
  connection.hold = {};
  return true;
}

void TurnRunner::close_clients() {
  connections_.for_each([this](Connection& connection) {
    if (connection.is_datagram) return;
    if (may_send(connection)) connection.transport->write(connection.output.bytes());
    connections_.shut_down(connection, "normal");
  });
}

void TurnRunner::send_alone(Connection& connection) {
  if (!may_send(connection)) return finish_without_sending(connection);
  after_write(connection, connection.transport->write(connection.output.bytes()));
}

std::size_t TurnRunner::send_during_batch(Conversation& conversation,
                                          std::span<const std::string_view> parts) {
  auto& connection = static_cast<Connection&>(conversation);
  if (!may_send(connection)) return 0;
  const std::size_t bytes = send_parts(connection.socket.get(), parts);
  count_written(connection, bytes);
  sent_during_batch_.push_back(&connection);
  return bytes;
}

/// A watcher's input is read only to notice when it closes.
void TurnRunner::send_events(Connection& watcher) {
  watcher.input = {};
  std::array<char, kLeastReadBytes> ignored;
  const State state = watcher.transport->read(ignored).state;
  if (state == State::closed || state == State::failed) return park_or_close(watcher, state);
  buffers_.lend(watcher.output);
  monitor_.watchers.drain(watcher.subscription, watcher.output);
  send_alone(watcher);
}

void TurnRunner::count_written(Connection& connection, std::size_t bytes) {
  counters_.bytes_written.add(bytes);
  if (bytes > 0) connection.last_progress = now_;
}

void TurnRunner::record_latency(Connection& connection) {
  const std::size_t commands = std::exchange(connection.finished_commands, 0);
  connection.timing.commands += commands;
  if (!options_.metrics || commands == 0) return;
  counters_.latencies.record(std::chrono::steady_clock::now() - connection.last_input, commands);
}

/// For a connection that has answered all that it has read, or that is about to be closed.
void TurnRunner::log_if_slow(Connection& connection) {
  insight::SlowLog& log = monitor_.insight.slow_log;
  const auto duration = ran_at_ - connection.last_input;
  if (duration >= log.threshold() && connection.timing.commands > 0 &&
      !connection.timing.has_scanned) {
    log.add({.time = unix_time_,
             .duration = duration,
             .client = connection.sender(),
             .user = connection.login ? connection.login->user : "",
             .timing = connection.timing});
  }
  connection.timing.restart();
}

/// For a connection that has no output, or whose output is held. It is not read while
/// it waits, so it never holds more than one turn's output.
void TurnRunner::finish_without_sending(Connection& connection) {
  if (connection.output.empty()) {
    record_latency(connection);
    return schedule_next_step(connection);
  }
  if (connection.hold.tenure != 0 && gate_.judge(connection.hold) == Verdict::close) {
    record_latency(connection);
    log_if_slow(connection);
    return connection.is_datagram ? end_datagram(connection)
                                  : connections_.shut_down(connection, "error");
  }
  buffers_.trim(connection);
  if (connection.hold.tenure != 0 && store_.is_synced(connection.awaited_sync))
    return park(connection, Wait::replicas);
  counters_.replies_held.add();
  park(connection, Wait::sync);
}

/// Requires that all the connection's output is sent.
void TurnRunner::schedule_next_step(Connection& connection) {
  buffers_.trim(connection);
  const Need need = connection.need;
  if (need == Need::input || need == Need::close) log_if_slow(connection);
  if (need == Need::turn) return scheduler_.wake(connection);
  if (need == Need::space) return park(connection, Wait::space);
  if (need == Need::pages) return park(connection, Wait::pages);
  if (need == Need::events) return park(connection, Wait::events);
  if (need == Need::promotion) return park(connection, Wait::promotion);
  if (need == Need::link) return connections_.hand_to_replication(connection);
  if (connection.is_datagram) return end_datagram(connection);
  if (need == Need::close) return connections_.shut_down(connection, "normal");
  const bool has_input =
      connection.is_plain_stream() ? connection.has_unread_input : connection.transport->has_work();
  has_input ? scheduler_.wake(connection) : park(connection, Wait::input);
}

void TurnRunner::park(Connection& connection, Wait wait) {
  if (const auto delay = delay_of(wait, connection, pipeline_))
    connection.timing.begin_wait(*delay, ran_at_);
  scheduler_.park(connection, wait);
}

/// For a read or a write that did not end as `done`.
void TurnRunner::park_or_close(Connection& connection, State state) {
  if (state == State::closed || state == State::failed) log_if_slow(connection);
  if (state == State::closed) return connections_.close(connection, "normal");
  if (state == State::failed) return connections_.close(connection, "error");
  buffers_.trim(connection);
  park(connection, state == State::awaits_room ? Wait::room : Wait::input);
}

/// Resets the port's state. Nothing may carry over to the next datagram, which may come from
/// another client.
void TurnRunner::end_datagram(Connection& port) {
  buffers_.release(port);
  port.parser = protocol::Parser(port.framing, options_.limits.value_bytes);
  port.encoder = {};
  port.pending = {};
  port.hold = {};
  port.scan.reset();
  port.usage_survey.reset();
  port.timing.restart();
  port.need = Need::input;
  scheduler_.wake(port);
}

}  // namespace stillcached
