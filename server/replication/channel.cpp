#include "server/replication/channel.h"

#include <poll.h>
#include <sys/eventfd.h>

#include <array>
#include <ctime>
#include <string>

#include "core/base/system_error.h"
#include "protocol/replication/frames.h"

namespace stillcached::replication {

Channel::Channel(LinkCounters& counters)
    : counters_(counters), wakes_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  throw_errno_unless(static_cast<bool>(wakes_));
}

void Channel::close() {
  if (connection_.transport) {
    connection_.transport->shut_down();
    // With unread input, closing would reset the connection, and the peer could lose the last
    // messages.
    shutdown(connection_.socket.get(), SHUT_WR);
    recv(connection_.socket.get(), nullptr, std::size_t{16} << 20, MSG_TRUNC);
  }
  const NewConnection closed = std::move(connection_);
}

bool Channel::read(protocol::ByteBuffer& input) {
  constexpr std::size_t kReadBytes = std::size_t{256} << 10;
  const Transfer transfer = connection_.transport->read(input.room(kReadBytes).first(kReadBytes));
  check(transfer.state);
  does_read_await_room_ = transfer.state == Transfer::State::awaits_room;
  input.commit(transfer.bytes);
  if (transfer.bytes > 0) counters_.bytes_received.add(transfer.bytes);
  return transfer.bytes > 0;
}

bool Channel::write(protocol::ByteBuffer& output) {
  if (output.empty()) return false;
  const Transfer transfer = connection_.transport->write(output.bytes());
  check(transfer.state);
  does_write_await_input_ = transfer.state == Transfer::State::awaits_input;
  output.consume(transfer.bytes);
  counters_.bytes_sent.add(transfer.bytes);
  return transfer.bytes > 0;
}

bool Channel::sleep(bool wants_to_read, bool wants_to_write, std::chrono::microseconds timeout) {
  if (wants_to_read && connection_.transport && connection_.transport->has_work()) return true;
  int events = 0;
  if (wants_to_read) events |= does_read_await_room_ ? POLLOUT : POLLIN;
  if (wants_to_write) events |= does_write_await_input_ ? POLLIN : POLLOUT;
  // An error on the socket would end every sleep at once, even if nothing is wanted of it.
  std::array<pollfd, 2> watched = {
      pollfd{events != 0 ? connection_.socket.get() : -1, static_cast<short>(events), 0},
      pollfd{wakes_.get(), POLLIN, 0}};
  const timespec time = {timeout.count() / 1'000'000, timeout.count() % 1'000'000 * 1000};
  ppoll(watched.data(), watched.size(), &time, nullptr);
  eventfd_t count = 0;
  if (watched.back().revents != 0) eventfd_read(wakes_.get(), &count);
  return watched.front().revents != 0;
}

void Channel::wake() { eventfd_write(wakes_.get(), 1); }

void Channel::check(Transfer::State state) const {
  using protocol::replication::StreamError;
  if (state == Transfer::State::closed) throw StreamError("it has closed the connection");
  if (state != Transfer::State::failed) return;
  const std::string_view failure = connection_.transport->failure();
  throw StreamError(failure.empty() ? "the connection was reset"
                                    : "TLS has failed: " + std::string(failure));
}

}  // namespace stillcached::replication
