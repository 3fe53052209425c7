#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "server/config/credentials.h"
#include "server/replication/channel.h"
#include "server/replication/stream/stream_end.h"

namespace stillcached::replication {

/// One connection between a primary and a replica, with a thread of its own. It carries the
/// coordinators' messages from the start, and the stream once it has been given a StreamEnd.
/// Thread-safe. Destroying it sends the waiting messages, if the socket takes them, and then waits
/// for the thread's current step.
///
/// A link has its own thread, and not a worker's, so that walking and applying take no time from
/// the clients' turns, and a busy worker delays no heartbeat.
class Link {
 public:
  /// All are called on the link's thread.
  struct Callbacks {
    /// Opens the channel, unless it is open already. Throws StreamError.
    std::function<void(Channel&)> open;
    /// The receiver must call `note_delivered` once it has dealt with the message.
    std::function<void(std::string)> on_message;
    /// The last call. It does not come if the link is destroyed first.
    std::function<void(std::string reason)> on_closed;
  };
  /// Runs on the link's thread. Its argument wakes that thread.
  using MakeEnd = std::function<std::unique_ptr<StreamEnd>(std::function<void()> wake)>;

  /// The link ends if `login`, which may be null, is revoked. Throws std::system_error.
  Link(LinkCounters& counters, NewConnection connection, std::shared_ptr<const Login> login,
       Callbacks callbacks);
  ~Link();

  void send(std::string_view message);
  void note_delivered() { --undelivered_messages_; }
  void start_stream(MakeEnd make_end);

 private:
  /// In each direction. A peer that sends more is not read, and one that takes no more is dropped.
  static constexpr std::size_t kMostWaitingMessages = 256;
  static constexpr std::size_t kMostMessageBytes = 4096;

  void run();
  void exchange_frames();
  void take_requests();
  void dispatch(const wire::Frame& frame);

  Channel channel_;
  const std::shared_ptr<const Login> login_;
  const Callbacks callbacks_;
  std::atomic<std::size_t> undelivered_messages_{0};

  std::mutex mutex_;
  std::vector<std::string> outgoing_messages_;
  MakeEnd make_end_;

  // For the link's thread.
  wire::FrameReader reader_;
  wire::FrameWriter writer_;
  std::unique_ptr<StreamEnd> end_;
  /// A `start` that has come before the coordinator has allowed the stream.
  std::optional<std::string> early_start_;
  std::thread thread_;
};

}  // namespace stillcached::replication
