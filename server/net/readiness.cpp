#include "server/net/readiness.h"

#include <sys/eventfd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include "core/base/check.h"

namespace stillcached {

Readiness::Readiness()
    : epoll_(epoll_create1(EPOLL_CLOEXEC)), interrupter_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (epoll_ && interrupter_ && watch(interrupter_.get(), nullptr)) return;
  throw std::system_error(errno, std::generic_category(), "cannot start a worker");
}

bool Readiness::watch(int socket, void* owner) { return control(EPOLL_CTL_ADD, socket, owner, 0); }

void Readiness::look_again(int socket, void* owner, bool wants_room) {
  // EPOLL_CTL_MOD allocates nothing, so it cannot fail.
  CHECK(control(EPOLL_CTL_MOD, socket, owner, wants_room ? std::uint32_t{EPOLLOUT} : 0));
}

void Readiness::forget(int socket) { control(EPOLL_CTL_DEL, socket, nullptr, 0); }

std::span<const Readiness::Change> Readiness::take_changes(std::chrono::milliseconds timeout) {
  static_assert(sizeof(Change) == sizeof(epoll_event));
  const int count =
      epoll_wait(epoll_.get(), reinterpret_cast<epoll_event*>(changes_.data()),
                 static_cast<int>(changes_.size()), static_cast<int>(timeout.count()));
  return std::span(changes_).first(std::max(count, 0));
}

// Edge-triggered epoll reports every write to an eventfd, so its count never needs to be read.
void Readiness::interrupt() const { eventfd_write(interrupter_.get(), 1); }

bool Readiness::control(int operation, int socket, void* owner, std::uint32_t more_events) {
  epoll_event event = {.events = EPOLLET | EPOLLIN | EPOLLRDHUP | EPOLLPRI | more_events,
                       .data = {.ptr = owner}};
  return epoll_ctl(epoll_.get(), operation, socket, &event) == 0;
}

}  // namespace stillcached
