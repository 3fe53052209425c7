#pragma once

#include <sys/socket.h>

#include <cerrno>
#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace stillcached {

/// The result of a read or a write. Under TLS, a read may have to wait for room to write, and a
/// write for input.
struct Transfer {
  enum class State { done, awaits_input, awaits_room, closed, failed };

  State state = State::done;
  std::size_t bytes = 0;
};

/// Moves a conversation's bytes over a socket that it does not own, and never blocks.
class Transport {
 public:
  virtual ~Transport() = default;

  /// Returns `done` if, and only if, it has read something.
  virtual Transfer read(std::span<char> room) = 0;
  /// Returns `done` if it has taken all the bytes. Otherwise the rest must be offered again.
  virtual Transfer write(std::string_view bytes) = 0;
  /// Whether `read` has something to do even if the socket is not readable.
  virtual bool has_work() const { return false; }
  /// Returns the socket if a read is just a recv and a write just a send, and otherwise -1.
  virtual int plain_socket() const { return -1; }
  /// Describes the sender of the last input, if the socket's address does not identify it.
  virtual std::optional<std::string> sender() const { return std::nullopt; }
  /// Why the last transfer has failed, if the transport knows more than that it has.
  virtual std::string_view failure() const { return {}; }
  /// Called before the server closes the connection on its own initiative.
  virtual void shut_down() {}
};

/// Returns the result for a system call that has failed with `error`.
inline Transfer transfer_after(int error, Transfer::State if_busy) {
  return {error == EAGAIN || error == EINTR ? if_busy : Transfer::State::failed};
}

// These two take a system call's result: a number of bytes, or a negated errno.

inline Transfer after_receive(ssize_t result) {
  if (result < 0) return transfer_after(static_cast<int>(-result), Transfer::State::awaits_input);
  return {result > 0 ? Transfer::State::done : Transfer::State::closed,
          static_cast<std::size_t>(result)};
}

inline Transfer after_send(ssize_t result, std::size_t offered_bytes) {
  if (result < 0) return transfer_after(static_cast<int>(-result), Transfer::State::awaits_room);
  const auto bytes = static_cast<std::size_t>(result);
  return {bytes == offered_bytes ? Transfer::State::done : Transfer::State::awaits_room, bytes};
}

/// TCP, or a unix socket.
class StreamTransport final : public Transport {
 public:
  explicit StreamTransport(int socket) : socket_(socket) {}

  Transfer read(std::span<char> room) override {
    const ssize_t bytes = recv(socket_, room.data(), room.size(), 0);
    return after_receive(bytes >= 0 ? bytes : -errno);
  }

  Transfer write(std::string_view bytes) override {
    const ssize_t sent = send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    return after_send(sent >= 0 ? sent : -errno, bytes.size());
  }

  int plain_socket() const override { return socket_; }

  std::optional<std::string> sender() const override {
    // Only a unix socket knows its peer's process.
    ucred peer{};
    socklen_t bytes = sizeof(peer);
    if (getsockopt(socket_, SOL_SOCKET, SO_PEERCRED, &peer, &bytes) != 0 || peer.pid == 0)
      return std::nullopt;
    return "process " + std::to_string(peer.pid) + " of user " + std::to_string(peer.uid);
  }

 private:
  const int socket_;
};

}  // namespace stillcached
