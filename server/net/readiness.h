#pragma once

#include <sys/epoll.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <span>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// An edge-triggered epoll set that reports which of a worker's sockets have become ready. Asio
/// waits for this one descriptor only, because it would make a system call for each wait on an
/// individual socket. Not thread-safe.
///
/// Each change is reported only once, so a socket's owner must remember if it has left input
/// unread.
class Readiness {
 public:
  class Change {
   public:
    void* owner() const { return event_.data.ptr; }
    /// A close or an error counts as both input and room; the next read or write then reports it.
    bool has_input() const { return has(EPOLLIN | EPOLLHUP | EPOLLERR); }
    bool has_room() const { return has(EPOLLOUT | EPOLLHUP | EPOLLERR); }
    /// Whether a short read may leave something unread: the end of the stream, an error, or the
    /// input from an urgent byte on. The owner must then read again without waiting for a change.
    bool breaks_reads() const { return has(EPOLLRDHUP | EPOLLHUP | EPOLLERR | EPOLLPRI); }

   private:
    bool has(std::uint32_t events) const { return (event_.events & events) != 0; }

    epoll_event event_;
  };

  /// Throws if the kernel refuses.
  Readiness();

  /// This descriptor is readable while there are changes to take.
  int descriptor() const { return epoll_.get(); }

  /// After either call, the socket's current state is reported as a change.
  [[nodiscard]] bool watch(int socket, void* owner);
  void look_again(int socket, void* owner, bool wants_room);
  /// Removes the socket from the set. Closing it is not enough, since epoll keeps a socket for as
  /// long as another process, such as lsof, holds a reference to it.
  void forget(int socket);

  /// Waits up to `timeout` for the first change. It may leave some changes for the next call. The
  /// result is valid until that call.
  std::span<const Change> take_changes(std::chrono::milliseconds timeout);

  /// Ends the current or the next wait, with a change whose owner is null. Thread-safe.
  void interrupt() const;

 private:
  bool control(int operation, int socket, void* owner, std::uint32_t more_events);

  FileDescriptor epoll_;
  FileDescriptor interrupter_;
  std::array<Change, 256> changes_{};
};

}  // namespace stillcached
