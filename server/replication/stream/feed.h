#pragma once

#include <functional>
#include <optional>

#include "server/replication/stream/change_stream.h"
#include "server/replication/stream/client_gate.h"
#include "server/replication/stream/stream_end.h"
#include "server/replication/stream/walk.h"

namespace stillcached::replication {

/// The primary's end of a link. Once the replica has said `start`, it sends it the ChangeStream,
/// with the entries of a Walk merged in, and tells the ClientGate how far the replica has got.
class Feed final : public StreamEnd {
 public:
  /// `wake` ends the sleep of the link's thread, and is called on other threads.
  Feed(Store& store, ChangeStream& stream, ClientGate& gate, LinkId link,
       std::function<void()> wake);

  bool wants_input() const override { return true; }
  bool lets_input_wait() const override { return is_gathering_; }
  void receive(const wire::Frame& frame) override;
  std::chrono::microseconds work(wire::FrameWriter& output) override;

 private:
  std::size_t merge(std::span<char> room);

  Store& store_;
  ChangeStream& stream_;
  ClientGate& gate_;
  const LinkId link_;
  const std::function<void()> wake_;
  const Subscribers::Subscription read_listener_;
  std::optional<ChangeStream::Reader> reader_;
  std::optional<Walk> walk_;
  Position applied_ = 0;
  std::chrono::steady_clock::time_point next_send_;
  /// Meanwhile nobody waits for the replica's reports, so they need not wake the thread.
  bool is_gathering_ = false;
};

}  // namespace stillcached::replication
