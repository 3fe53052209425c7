#include "server/net/scheduler.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include <boost/asio/post.hpp>

namespace stillcached {
namespace {

constexpr std::chrono::microseconds kSpaceRetryInterval{200};
constexpr std::chrono::milliseconds kEventPollInterval{10};

}  // namespace

Scheduler::Scheduler(boost::asio::io_context& io, Store& store, replication::ClientGate& gate,
                     RunTurn run_turn)
    : io_(io),
      store_(store),
      run_turn_(std::move(run_turn)),
      sockets_(io,
               [this] {
                 if (!is_turn_due_) start_turn();
               }),
      space_waits_(io, kSpaceRetryInterval, std::bind_front(&Scheduler::wake, this)),
      event_waits_(io, kEventPollInterval, std::bind_front(&Scheduler::wake, this)),
      sync_waits_(
          io, [&store](const Connection& held) { return store.is_synced(held.awaited_sync); },
          std::bind_front(&Scheduler::wake, this)),
      read_waits_(
          io, [](const Connection& parked) { return !parked.pending.is_reading(); },
          std::bind_front(&Scheduler::wake_after_read, this)),
      replica_waits_(
          io,
          [&gate](const Connection& held) {
            return gate.judge(held.hold) != replication::ClientGate::Verdict::hold;
          },
          std::bind_front(&Scheduler::wake, this)),
      sync_listener_(store.listen_to_syncs([this] { sync_waits_.notify(); })),
      read_listener_(store.listen_to_reads([this] { read_waits_.notify(); })),
      release_listener_(gate.listen_to_releases([this] { replica_waits_.notify(); })) {
  sockets_.await_change();
}

void Scheduler::park(Connection& connection, Wait wait) {
  connection.wait = wait;
  switch (wait) {
    case Wait::none:
      return wake(connection);
    case Wait::input:
      connection.show_state(connection.input.empty() ? SocketState::waiting : SocketState::reading);
      return sockets_.watch(connection);
    case Wait::room:
      connection.show_state(SocketState::writing);
      return sockets_.watch(connection);
    case Wait::sync:
      connection.show_state(SocketState::writing);
      store_.request_sync(connection.awaited_sync);
      return sync_waits_.add(connection);
    case Wait::replicas:
      connection.show_state(SocketState::writing);
      return replica_waits_.add(connection);
    case Wait::promotion:
      return event_waits_.add(connection);
    case Wait::space:
      return space_waits_.add(connection);
    case Wait::pages:
      return read_waits_.add(connection);
    case Wait::events:
      connection.show_state(SocketState::watching);
      return event_waits_.add(connection);
  }
}

void Scheduler::wake(Connection& connection) {
  connection.wait = Wait::none;
  connection.unlink();
  ready_.push_back(connection);
  post_turn();
}

void Scheduler::wake_after_read(Connection& connection) {
  connection.unlink();
  ready_after_read_.push_back(connection);
  post_turn();
}

/// Reads end in bursts, and a request that arrives during a turn waits for all of it. So a turn
/// takes only a few of these connections, or as many as it has others, so that they do not starve.
void Scheduler::admit_some_after_read() {
  constexpr std::size_t kLeastPerTurn = 5;
  if (ready_after_read_.empty()) return;
  for (std::size_t left = std::max(kLeastPerTurn, ready_.size());
       left > 0 && !ready_after_read_.empty(); --left)
    wake(ready_after_read_.front());
}

void Scheduler::post_turn() {
  if (!std::exchange(is_turn_due_, true)) boost::asio::post(io_, [this] { start_turn(); });
}

void Scheduler::start_turn() {
  is_turn_due_ = true;
  sockets_.take_ready(ready_);
  // Otherwise a write that has just arrived could take the space that these have been waiting for.
  space_waits_.put_first_in(ready_);
  admit_some_after_read();
  ConnectionQueue in_turn = std::exchange(ready_, {});
  run_turn_(in_turn);
  is_turn_due_ = false;
  ready_.empty() && ready_after_read_.empty() ? sockets_.await_change() : post_turn();
}

}  // namespace stillcached
