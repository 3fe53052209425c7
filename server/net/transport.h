#pragma once

#include <sys/socket.h>

#include <cerrno>
#include <cstddef>
#include <span>
#include <string_view>

namespace stillcached {

/// What came of a read or a write. Under TLS, either may have to wait for the other direction.
struct Transfer {
  enum class State { done, awaits_input, awaits_room, closed, failed };

  State state = State::done;
  std::size_t bytes = 0;
};

/// Moves a conversation's bytes over a socket that it does not own, and never blocks.
class Transport {
 public:
  virtual ~Transport() = default;

  /// Has read something if, and only if, it is `done`.
  virtual Transfer read(std::span<char> room) = 0;
  /// Is `done` once it has taken all. Otherwise the rest must be offered again.
  virtual Transfer write(std::string_view bytes) = 0;
  /// Whether `read` has something to do, whatever the socket says.
  virtual bool has_work() const { return false; }
  /// Before a close that the server chose.
  virtual void say_goodbye() {}
};

/// For a system call that has failed.
inline Transfer transfer_after(int error, Transfer::State if_busy) {
  return {error == EAGAIN || error == EINTR ? if_busy : Transfer::State::failed};
}

/// TCP, or a unix socket.
class StreamTransport final : public Transport {
 public:
  explicit StreamTransport(int socket) : socket_(socket) {}

  Transfer read(std::span<char> room) override {
    const ssize_t bytes = recv(socket_, room.data(), room.size(), 0);
    if (bytes < 0) return transfer_after(errno, Transfer::State::awaits_input);
    return {bytes > 0 ? Transfer::State::done : Transfer::State::closed,
            static_cast<std::size_t>(bytes)};
  }

  Transfer write(std::string_view bytes) override {
    const ssize_t sent = send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0) return transfer_after(errno, Transfer::State::awaits_room);
    const bool is_all = static_cast<std::size_t>(sent) == bytes.size();
    return {is_all ? Transfer::State::done : Transfer::State::awaits_room,
            static_cast<std::size_t>(sent)};
  }

 private:
  const int socket_;
};

}  // namespace stillcached
