#include "server/net/socket_set.h"

#include <algorithm>
#include <cerrno>
#include <span>
#include <system_error>
#include <utility>

#include "core/base/check.h"

namespace stillcached {

SocketSet::SocketSet(boost::asio::io_context& io, std::function<void()> on_change)
    : epoll_(io), on_change_(std::move(on_change)) {
  FileDescriptor epoll(epoll_create1(EPOLL_CLOEXEC));
  if (!epoll) throw std::system_error(errno, std::generic_category(), "cannot start a worker");
  epoll_.assign(epoll.get());
  epoll.release();
}

bool SocketSet::add(Connection& connection) { return control(EPOLL_CTL_ADD, connection, 0); }

void SocketSet::remove(Connection& connection) { control(EPOLL_CTL_DEL, connection, 0); }

void SocketSet::watch(Connection& connection) {
  const bool wants_room = connection.wait == Wait::room;
  if (!wants_room && connection.is_plain_stream()) return;
  // TLS and UDP transports do not say whether they have drained the socket. After this call, epoll
  // reports the socket's present state as a change. It allocates nothing, so it cannot fail.
  CHECK(control(EPOLL_CTL_MOD, connection, wants_room ? std::uint32_t{EPOLLOUT} : 0));
}

void SocketSet::take_ready(ConnectionQueue& ready) {
  const int count = epoll_wait(epoll_.native_handle(), changes_.data(),
                               static_cast<int>(changes_.size()), /*timeout=*/0);
  for (const epoll_event& change : std::span(changes_).first(std::max(count, 0))) {
    auto& connection = *static_cast<Connection*>(change.data.ptr);
    // A close or an error counts as both input and room. The next read or write then reports it.
    const auto has = [&](std::uint32_t events) {
      return (change.events & (events | EPOLLHUP | EPOLLERR)) != 0;
    };
    connection.has_unread_input |= has(EPOLLIN);
    connection.may_read_short |= has(EPOLLRDHUP | EPOLLPRI);
    if ((connection.wait == Wait::input && has(EPOLLIN)) ||
        (connection.wait == Wait::room && has(EPOLLOUT))) {
      connection.wait = Wait::none;
      ready.push_back(connection);
    }
  }
}

void SocketSet::await_change() {
  if (std::exchange(is_awaiting_change_, true)) return;
  epoll_.async_wait(boost::asio::posix::descriptor_base::wait_read,
                    [this](boost::system::error_code) {
                      is_awaiting_change_ = false;
                      on_change_();
                    });
}

bool SocketSet::control(int operation, Connection& connection, std::uint32_t more_events) {
  epoll_event event = {.events = EPOLLET | EPOLLIN | EPOLLRDHUP | EPOLLPRI | more_events,
                       .data = {.ptr = &connection}};
  return epoll_ctl(epoll_.native_handle(), operation, connection.socket.get(), &event) == 0;
}

}  // namespace stillcached
