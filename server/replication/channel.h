#pragma once

#include <atomic>
#include <chrono>

#include "core/base/counter.h"
#include "protocol/byte_buffer.h"
#include "server/net/new_connection.h"

namespace stillcached::replication {

/// What all links of a node have done together.
struct LinkCounters {
  SharedCounter bytes_sent;
  SharedCounter bytes_received;
  SharedCounter walks;
};

/// A link's socket, and the sleep of the thread that owns it. Only `wake` and `cancel` are for
/// other threads. Whatever ends the connection is thrown as a StreamError.
class Channel {
 public:
  /// Throws std::system_error if the kernel refuses.
  explicit Channel(LinkCounters& counters);

  /// `connection` must not block. Its transport may be null while it is still connecting.
  void open(NewConnection connection) { connection_ = std::move(connection); }
  NewConnection& connection() { return connection_; }
  void close();

  /// Each moves what it can without waiting, and returns whether that was anything.
  bool read(protocol::ByteBuffer& input);
  bool write(protocol::ByteBuffer& output);

  /// Sleeps until a wanted transfer can go on, or `wake` is called, or the time is over. Returns
  /// whether the socket is ready.
  bool sleep(bool wants_to_read, bool wants_to_write, std::chrono::microseconds timeout);

  void wake();
  /// Tells the owner to end the link.
  void cancel() {
    is_cancelled_ = true;
    wake();
  }
  bool is_cancelled() const { return is_cancelled_; }

 private:
  void check(Transfer::State state) const;

  LinkCounters& counters_;
  FileDescriptor wakes_;
  std::atomic<bool> is_cancelled_{false};
  NewConnection connection_;
  // Under TLS, a read may have to wait for room, and a write for input.
  bool does_read_await_room_ = false;
  bool does_write_await_input_ = false;
};

}  // namespace stillcached::replication
