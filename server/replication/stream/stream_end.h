#pragma once

#include <chrono>

#include "protocol/replication/frames.h"
#include "server/replication/stream/item_entries.h"

namespace stillcached::replication {

/// What the primary or the replica does with a link's frames, without the socket. Only the link's
/// thread uses it. Any call may throw StreamError, which ends the link.
class StreamEnd {
 public:
  /// What `work` returns if it has nothing to do until a frame arrives or it is woken.
  static constexpr std::chrono::microseconds kIdle = std::chrono::milliseconds(20);
  /// What it returns while it waits for the cleaner or for a rebuild, whose end nobody announces.
  static constexpr std::chrono::microseconds kRetry{200};

  virtual ~StreamEnd() = default;

  /// While this is false, the link is not read.
  virtual bool wants_input() const = 0;
  /// Whether input may stay unread until the short sleep that `work` has just asked for is over.
  virtual bool lets_input_wait() const { return false; }
  virtual void receive(const wire::Frame& frame) = 0;
  /// Does a bounded step, and returns how long to sleep before the next.
  virtual std::chrono::microseconds work(wire::FrameWriter& output) = 0;
};

}  // namespace stillcached::replication
