#pragma once

#include <sys/epoll.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <span>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// Tells which of a worker's sockets have changed. Asio waits for this one descriptor, since it
/// would make a system call for each wait on a socket of its own. Not thread-safe.
///
/// A change is told once, so the owner must remember input that it has not read.
class Readiness {
 public:
  class Change {
   public:
    void* owner() const { return event_.data.ptr; }
    /// A close or an error counts as both, and the next read or write reports it.
    bool has_input() const { return has(EPOLLIN | EPOLLHUP | EPOLLERR); }
    bool has_room() const { return has(EPOLLOUT | EPOLLHUP | EPOLLERR); }
    /// Whether a read may stop short of what is there: before the end, or before an urgent byte.
    bool breaks_reads() const { return has(EPOLLRDHUP | EPOLLHUP | EPOLLERR | EPOLLPRI); }

   private:
    bool has(std::uint32_t events) const { return (event_.events & events) != 0; }

    epoll_event event_;
  };

  /// Throws if the kernel refuses.
  Readiness();

  /// Is readable while there are changes.
  int descriptor() const { return epoll_.get(); }

  /// Both make its present state count as a change.
  [[nodiscard]] bool watch(int socket, void* owner);
  void look_again(int socket, void* owner, bool wants_room);
  /// Closing would not do while another process, such as lsof, has a look at the socket.
  void forget(int socket);

  /// Waits for the first, and may leave some for the next call. Valid until then.
  std::span<const Change> take_changes(std::chrono::milliseconds timeout);

  /// Ends the present or the next wait, with a change that has no owner. Thread-safe.
  void interrupt() const;

 private:
  bool control(int operation, int socket, void* owner, std::uint32_t more_events);

  FileDescriptor epoll_;
  FileDescriptor interrupter_;
  std::array<Change, 256> changes_{};
};

}  // namespace stillcached
