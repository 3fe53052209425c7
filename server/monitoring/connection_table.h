#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "core/base/clock.h"

namespace stillcached {

/// The address of one end of a connection.
struct Endpoint {
  std::string_view transport = "tcp";  ///< or tcp6, udp, udp6, unix
  std::string host;                    ///< for unix, the path
  std::uint16_t port = 0;

  /// Such as "127.0.0.1:11211" or "[::1]:11211".
  std::string address() const;

  bool operator==(const Endpoint&) const = default;
};

enum class SocketState : std::uint8_t { listening, waiting, reading, running, writing, watching };

/// What `stats conns` shows about one socket. Only the socket's owner writes the atomics. They do
/// not order any other memory access, so it uses relaxed stores.
struct SocketEntry {
  SocketEntry(int number, Endpoint where, const Endpoint* via, UnixTime now)
      : descriptor(number), endpoint(std::move(where)), listener(via), last_active(now) {}

  const int descriptor;
  const Endpoint endpoint;  ///< the client's address, or a listener's own
  /// The address of the listener that accepted this client, which outlives this entry. Null if this
  /// entry is itself a listener.
  const Endpoint* const listener;
  std::atomic<SocketState> state{SocketState::listening};
  std::atomic<UnixTime> last_active;
};

/// The sockets that are open, for `stats conns` and for -c. Thread-safe.
class ConnectionTable {
  struct Remover {
    ConnectionTable* table;
    std::list<SocketEntry>::iterator position;

    void operator()(SocketEntry* entry) const;
  };

 public:
  /// An entry stays in the table until its Ticket is destroyed.
  using Ticket = std::unique_ptr<SocketEntry, Remover>;

  [[nodiscard]] Ticket add(int descriptor, Endpoint endpoint, const Endpoint* listener,
                           UnixTime now);

  /// Counts only clients, not listeners.
  std::size_t client_count() const { return client_count_; }

  void for_each(const std::function<void(const SocketEntry&)>& visit) const;

 private:
  mutable std::mutex mutex_;
  std::list<SocketEntry> entries_;
  std::atomic<std::size_t> client_count_{0};
};

}  // namespace stillcached
