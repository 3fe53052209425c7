#include "server/replication/link.h"

#include <pthread.h>

#include <new>
#include <utility>

namespace stillcached::replication {

Link::Link(LinkCounters& counters, NewConnection connection, std::shared_ptr<const Login> login,
           Callbacks callbacks)
    : channel_(counters), login_(std::move(login)), callbacks_(std::move(callbacks)) {
  channel_.open(std::move(connection));
  thread_ = std::thread([this] { run(); });
}

Link::~Link() {
  channel_.cancel();
  thread_.join();
}

void Link::send(std::string_view message) {
  {
    const std::scoped_lock lock(mutex_);
    // One more than the limit tells the thread to end the link.
    if (outgoing_messages_.size() <= kMostWaitingMessages) outgoing_messages_.emplace_back(message);
  }
  channel_.wake();
}

void Link::start_stream(MakeEnd make_end) {
  {
    const std::scoped_lock lock(mutex_);
    make_end_ = std::move(make_end);
  }
  channel_.wake();
}

void Link::run() {
  pthread_setname_np(pthread_self(), "link");
  std::string reason;
  try {
    callbacks_.open(channel_);
    exchange_frames();
    take_requests();
    channel_.write(writer_.output());
  } catch (const wire::StreamError& error) {
    reason = error.what();
  } catch (const std::system_error& error) {
    reason = error.what();
  } catch (const std::bad_alloc&) {
    reason = "this node is out of memory";
  }
  end_.reset();
  channel_.close();
  if (!channel_.is_cancelled()) callbacks_.on_closed(std::move(reason));
}

void Link::exchange_frames() {
  for (bool is_readable = true; !channel_.is_cancelled();) {
    if (login_ && login_->is_revoked) throw wire::StreamError("its login is gone");
    take_requests();
    const auto wants_input = [this] {
      return undelivered_messages_ < kMostWaitingMessages && (!end_ || end_->wants_input());
    };
    if (is_readable && wants_input() && channel_.read(reader_.input())) {
      while (const std::optional<wire::Frame> frame = reader_.next()) dispatch(*frame);
    }
    protocol::ByteBuffer& output = writer_.output();
    const bool was_full = output.size() >= wire::kMaxPayloadBytes;
    std::chrono::microseconds timeout = end_ ? end_->work(writer_) : StreamEnd::kIdle;
    if (channel_.write(output) && was_full) timeout = {};
    const bool input_waits = end_ && end_->lets_input_wait();
    is_readable =
        channel_.sleep(wants_input() && !input_waits, !output.empty(), timeout) || input_waits;
  }
}

/// Takes what other threads have asked for.
void Link::take_requests() {
  constexpr std::size_t kMostOutputBytes =
      2 * wire::kMaxPayloadBytes + kMostWaitingMessages * kMostMessageBytes;
  std::unique_lock lock(mutex_);
  const std::vector<std::string> messages = std::exchange(outgoing_messages_, {});
  const MakeEnd make_end = std::exchange(make_end_, {});
  lock.unlock();
  if (messages.size() > kMostWaitingMessages || writer_.output().size() > kMostOutputBytes)
    throw wire::StreamError("it has stopped reading");
  for (const std::string& message : messages) writer_.add(wire::FrameType::message, message);
  if (!make_end || channel_.is_cancelled()) return;
  end_ = make_end([this] { channel_.wake(); });
  if (early_start_) end_->receive({wire::FrameType::start, *early_start_});
}

void Link::dispatch(const wire::Frame& frame) {
  if (frame.type == wire::FrameType::message) {
    if (frame.payload.size() > kMostMessageBytes) wire::throw_garbled();
    ++undelivered_messages_;
    callbacks_.on_message(std::string(frame.payload));
  } else if (end_) {
    end_->receive(frame);
  } else if (frame.type == wire::FrameType::start && !early_start_) {
    early_start_ = frame.payload;
  } else {
    wire::throw_garbled();
  }
}

}  // namespace stillcached::replication
