#include "server/replication/stream/feed.h"

#include <utility>

namespace stillcached::replication {

Feed::Feed(Store& store, ChangeStream& stream, ClientGate& gate, LinkId link,
           std::function<void()> wake)
    : store_(store),
      stream_(stream),
      gate_(gate),
      link_(link),
      wake_(std::move(wake)),
      read_listener_(store.listen_to_reads(wake_)) {}

void Feed::receive(const wire::Frame& frame) {
  if (frame.type == wire::FrameType::start && !walk_ && frame.payload.size() == 1) {
    reader_.emplace(stream_, wake_);
    walk_.emplace(store_, stream_, *reader_, /*is_replica_empty=*/frame.payload.front() != 0);
  } else if (frame.type == wire::FrameType::start && walk_) {
    walk_->start_again();
  } else if (frame.type == wire::FrameType::asks && walk_) {
    walk_->add_asks(frame.payload);
  } else if (frame.type == wire::FrameType::progress && walk_) {
    const wire::Progress progress = wire::parse_progress(frame.payload);
    if (progress.applied_position < applied_ || progress.applied_position > stream_.position())
      wire::throw_garbled();
    applied_ = progress.applied_position;
    walk_->note_compared(progress.compared_digests);
    gate_.note_applied(link_, applied_);
  } else {
    wire::throw_garbled();
  }
}

std::chrono::microseconds Feed::work(wire::FrameWriter& output) {
  // Unless replies wait for this replica, changes gather for this long, and share a system call.
  constexpr std::chrono::microseconds kGathering{2000};
  is_gathering_ = false;
  if (!walk_ || store_.is_rebuilding_index()) return kIdle;
  if (output.output().size() >= wire::kMaxPayloadBytes) {
    // Reading nothing still tells whether the reader has been cut off.
    reader_->read(0, {});
    return kIdle;
  }
  stream_.note_time(store_.now());
  const RequestStatus walked = walk_->step();
  const bool gathers =
      walked == RequestStatus::done && !walk_->next_offset() && !gate_.awaits(link_);
  const auto now = std::chrono::steady_clock::now();
  is_gathering_ = gathers && now < next_send_;
  if (is_gathering_) return ceil<std::chrono::microseconds>(next_send_ - now);

  const std::size_t bytes = merge(output.begin_frame());
  if (bytes > 0) output.end_frame(wire::FrameType::entries, bytes);
  if (bytes == wire::kMaxPayloadBytes || walked == RequestStatus::unfinished) return {};
  if (walked == RequestStatus::must_wait) return kRetry;
  if (gathers && bytes > 0) {
    next_send_ = now + kGathering;
    is_gathering_ = true;
    return kGathering;
  }
  return reader_->await_more() ? kIdle : std::chrono::microseconds();
}

/// Returns how many bytes of `room` it has filled.
std::size_t Feed::merge(std::span<char> room) {
  const std::uint64_t end_offset = stream_.end_offset();
  std::size_t filled = 0;
  while (filled < room.size()) {
    const std::optional<std::uint64_t> walk_offset = walk_->next_offset();
    const std::size_t bytes =
        walk_offset == reader_->offset()
            ? walk_->take(room.subspan(filled))
            : reader_->read(walk_offset.value_or(end_offset), room.subspan(filled));
    if (bytes == 0) break;
    filled += bytes;
  }
  return filled;
}

}  // namespace stillcached::replication
